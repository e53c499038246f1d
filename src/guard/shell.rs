//! Splits a shell script into the commands that it would run, as far as its text shows them.
//!
//! This is not a full shell parser. It understands quotes, operators, comments, redirections, subshells, command
//! substitution, here-documents, `sh -c` and `eval`. It does not expand variables, globs, aliases or functions, and it
//! does not open a script that a command names.

use std::iter::Peekable;
use std::str::Chars;
use std::sync::LazyLock;

use regex_lite::Regex;

/// The lexer is recursive, so this limit keeps a hostile script from overflowing the stack.
const MAX_DEPTH: usize = 16;
const SHELLS: [&str; 5] = ["sh", "bash", "dash", "zsh", "ksh"];
/// The characters that end a word, unless they are quoted.
const METACHARACTERS: &str = " \t;&|()\n<>";
/// Keywords and programs that run the command that follows them.
const WRAPPERS: &[&str] = &[
    "!", "{", "if", "then", "elif", "else", "while", "until", "do", "time", "exec", "command", "builtin", "env",
    "nohup", "nice", "setsid", "timeout", "xargs", "stdbuf",
];
/// The wrappers' options that take a value, as in `timeout -s KILL`, `env -u NAME` and `xargs -I {}`.
const WRAPPER_OPTIONS_WITH_A_VALUE: [&str; 3] = ["-s", "-u", "-I"];

#[derive(Debug, Default, PartialEq, Eq)]
pub struct Command {
    /// The program, without its folder, and then its arguments. Wrappers such as `env` are left out.
    pub words: Vec<String>,
    /// The targets of the command's redirections.
    pub redirections: Vec<String>,
}

/// The error for a script that has too many levels of subshells or substitutions to be read.
#[derive(Debug, PartialEq, Eq)]
pub struct NestedTooDeeply;

/// Returns every command in a script, including the commands that are nested in other commands.
pub fn commands(script: &str) -> Result<Vec<Command>, NestedTooDeeply> {
    let mut commands = Vec::new();
    Lexer::new(script, &mut commands).read_commands(None, 0)?;
    Ok(commands)
}

/// Returns whether the text downloads or decodes something and hands it straight to an interpreter.
///
/// This searches the text without parsing it, so it also works on prose that quotes a command.
pub fn runs_a_download(text: &str) -> bool {
    static PATTERN: LazyLock<Option<Regex>> = LazyLock::new(|| {
        let download = r"\b(curl|wget|iwr|irm|invoke-webrequest|invoke-restmethod|base64 +(-d|--decode))\b";
        let shell = r"(sudo +(-\S+ +)*)?(\S*/)?(ba|da|z|k)?sh\b";
        // These interpreters run their standard input only when they are given no script.
        let bare_interpreter = r"(python3?|node|perl|ruby)( +-)? *($|[`;)&'])";
        // As in `curl example.com | sh`, but not `curl example.com || sh retry.sh`.
        let piped = format!(r"{download}[^\n;]*[^|]\| *({shell}|iex\b|{bare_interpreter})");
        // As in `sh -c "$(curl example.com)"` and `bash <(curl example.com)`.
        let substituted = format!(r#"(\b{shell}( +-\w+)*|\beval|\bsource|\biex) +["']?[$<]?\( *{download}"#);
        Regex::new(&format!("(?im){piped}|{substituted}")).ok()
    });

    // The pattern is a constant that the tests compile. If it were invalid all the same, the guard would fail closed.
    let Some(pattern) = PATTERN.as_ref() else {
        return true;
    };
    let without_continuations = text.replace("\\\n", " ");
    pattern.is_match(&without_continuations)
}

/// A here-document whose body starts on the next line.
struct HereDocument {
    delimiter: String,
    kind: HereDocumentKind,
}

#[derive(Clone, Copy)]
enum HereDocumentKind {
    /// A shell reads the body, so all of it is commands.
    Script,
    /// The delimiter is not quoted, so the command substitutions in the body are run.
    Expanded,
    /// The delimiter is quoted, so nothing in the body is run.
    Literal,
}

/// Reads one piece of shell text. In its methods, `closer` is the character that ends the enclosing subshell or
/// substitution, and `depth` is the number of enclosing levels.
struct Lexer<'a> {
    chars: Peekable<Chars<'a>>,
    /// The commands found so far. The lexers of nested scripts add to the same list.
    commands: &'a mut Vec<Command>,
}

impl<'a> Lexer<'a> {
    fn new(text: &'a str, commands: &'a mut Vec<Command>) -> Self {
        Self {
            chars: text.chars().peekable(),
            commands,
        }
    }

    /// Reads commands up to and including `closer`, or to the end of the text.
    fn read_commands(&mut self, closer: Option<char>, depth: usize) -> Result<(), NestedTooDeeply> {
        if depth >= MAX_DEPTH {
            return Err(NestedTooDeeply);
        }

        let mut command = Command::default();
        let mut here_documents = Vec::new();
        while let Some(&next) = self.chars.peek() {
            if next != '#' && !ends_word(next, closer) {
                let word = self.read_word(closer, depth)?;
                if !self.is_file_descriptor(&word) {
                    command.words.push(word);
                }
                continue;
            }

            self.chars.next();
            if Some(next) == closer {
                break;
            }
            match next {
                ' ' | '\t' => {}
                '#' => self.skip_while(|c| c != '\n'),
                '(' => self.read_commands(Some(')'), depth + 1)?,
                '<' | '>' => {
                    let operator = self.read_redirection_operator(next);
                    let kind = self.here_document_kind(&command);
                    let word = self.read_word(closer, depth)?;
                    if operator == "<<" || operator == "<<-" {
                        here_documents.push(HereDocument { delimiter: word, kind });
                    } else {
                        command.redirections.push(word);
                    }
                }
                '\n' => {
                    self.finish_command(std::mem::take(&mut command), depth)?;
                    for here_document in here_documents.drain(..) {
                        self.read_here_document(&here_document, depth)?;
                    }
                }
                // This is `;`, `&`, `|`, or a `)` that closes nothing.
                _ => self.finish_command(std::mem::take(&mut command), depth)?,
            }
        }
        self.finish_command(command, depth)
    }

    /// Reads a word and removes its quotes. A command substitution is read as commands, and adds nothing to the word.
    fn read_word(&mut self, closer: Option<char>, depth: usize) -> Result<String, NestedTooDeeply> {
        let mut word = String::new();
        let mut open_quote = None;
        while let Some(&next) = self.chars.peek() {
            if open_quote.is_none() && ends_word(next, closer) {
                break;
            }

            self.chars.next();
            match next {
                _ if Some(next) == open_quote => open_quote = None,
                _ if open_quote == Some('\'') => word.push(next),
                '\'' | '"' if open_quote.is_none() => open_quote = Some(next),
                '\\' => match self.chars.next() {
                    // A backslash at the end of a line only joins it to the next line.
                    Some('\n') | None => {}
                    Some(escaped) => word.push(escaped),
                },
                '`' => self.read_commands(Some('`'), depth + 1)?,
                '$' if self.chars.peek() == Some(&'(') => {
                    self.chars.next();
                    self.read_commands(Some(')'), depth + 1)?;
                }
                _ => word.push(next),
            }
        }
        Ok(word)
    }

    /// Returns whether the word that was just read belongs to a redirection, like the `2` of `2>/dev/null`.
    fn is_file_descriptor(&mut self, word: &str) -> bool {
        let is_number = word.bytes().all(|byte| byte.is_ascii_digit());
        is_number && matches!(self.chars.peek(), Some('<' | '>'))
    }

    /// Reads the rest of an operator such as `>>` or `<<-`, and skips the spaces after it.
    fn read_redirection_operator(&mut self, first: char) -> String {
        let mut operator = first.to_string();
        while let Some(next) = self.chars.next_if(|c| "<>&|-".contains(*c)) {
            operator.push(next);
        }
        self.skip_while(|c| c == ' ');
        operator
    }

    /// Classifies the here-document whose delimiter comes next. Call it before reading the word removes its quotes.
    fn here_document_kind(&mut self, command: &Command) -> HereDocumentKind {
        if is_shell(&command.words) {
            HereDocumentKind::Script
        } else if matches!(self.chars.peek(), Some('\'' | '"' | '\\')) {
            HereDocumentKind::Literal
        } else {
            HereDocumentKind::Expanded
        }
    }

    fn read_here_document(&mut self, here_document: &HereDocument, depth: usize) -> Result<(), NestedTooDeeply> {
        let mut body = String::new();
        while self.chars.peek().is_some() {
            let line: String = self.chars.by_ref().take_while(|c| *c != '\n').collect();
            if line.trim() == here_document.delimiter {
                break;
            }
            body.push_str(&line);
            body.push('\n');
        }

        match here_document.kind {
            HereDocumentKind::Script => self.read_nested_script(&body, depth),
            HereDocumentKind::Expanded => {
                // The body expands like one word in double quotes, except that its own quotes mean nothing.
                let quoted = format!("\"{}\"", body.replace('"', " "));
                Lexer::new(&quoted, self.commands).read_word(None, depth + 1)?;
                Ok(())
            }
            HereDocumentKind::Literal => Ok(()),
        }
    }

    fn read_nested_script(&mut self, script: &str, depth: usize) -> Result<(), NestedTooDeeply> {
        Lexer::new(script, self.commands).read_commands(None, depth + 1)
    }

    /// Adds a command to the list, followed by the commands of any script that it is given as an argument.
    fn finish_command(&mut self, mut command: Command, depth: usize) -> Result<(), NestedTooDeeply> {
        command.words = strip_wrappers(&command.words);
        let script = script_argument(&command.words);
        if !command.words.is_empty() || !command.redirections.is_empty() {
            self.commands.push(command);
        }
        match script {
            Some(script) => self.read_nested_script(&script, depth),
            None => Ok(()),
        }
    }

    fn skip_while(&mut self, should_skip: impl Fn(char) -> bool) {
        while self.chars.peek().is_some_and(|next| should_skip(*next)) {
            self.chars.next();
        }
    }
}

fn ends_word(character: char, closer: Option<char>) -> bool {
    METACHARACTERS.contains(character) || Some(character) == closer
}

/// Returns the script that `sh -c` or `eval` is given.
fn script_argument(words: &[String]) -> Option<String> {
    // The `c` may be one of several short options, as in `bash -lc`.
    let is_script_flag = |word: &String| word.starts_with('-') && !word.starts_with("--") && word.contains('c');
    if is_shell(words)
        && let Some(flag_index) = words.iter().position(is_script_flag)
    {
        return words.get(flag_index + 1).cloned();
    }

    match words {
        [program, arguments @ ..] if program == "eval" => Some(arguments.join(" ")),
        _ => None,
    }
}

fn is_shell(words: &[String]) -> bool {
    strip_wrappers(words)
        .first()
        .is_some_and(|program| SHELLS.contains(&program.as_str()))
}

/// Returns the command that really runs. For example, `A=1 timeout 5 /bin/ls a` becomes `ls a`.
fn strip_wrappers(words: &[String]) -> Vec<String> {
    // `command -v` only looks a program up.
    if matches!(words, [first, flag, ..] if first == "command" && flag.eq_ignore_ascii_case("-v")) {
        return words.to_vec();
    }

    let mut previous = "";
    for (index, word) in words.iter().enumerate() {
        let is_option_value = WRAPPER_OPTIONS_WITH_A_VALUE.contains(&previous);
        if !is_option_value && can_be_the_program(word) {
            let mut command = vec![program_name(word).to_owned()];
            command.extend_from_slice(&words[index + 1..]);
            return command;
        }
        previous = word;
    }
    Vec::new()
}

/// Rules out what may come before a program: a wrapper, its options and numbers, and the assignment of a variable.
fn can_be_the_program(word: &str) -> bool {
    let is_wrapper = WRAPPERS.contains(&program_name(word));
    let is_assignment = word.contains('=');
    let is_option_or_number = word.starts_with(|c: char| c == '-' || c.is_ascii_digit());
    !(word.is_empty() || is_wrapper || is_assignment || is_option_or_number)
}

fn program_name(path: &str) -> &str {
    path.rsplit('/').next().unwrap_or_default()
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;

    /// Returns each command of the script, with its words joined by spaces.
    fn parse(script: &str) -> Vec<String> {
        commands(script)
            .unwrap()
            .into_iter()
            .map(|command| command.words.join(" ").trim().to_owned())
            .collect()
    }

    #[test]
    fn commands_are_split_at_operators_outside_quotes() {
        let script = "a 'b;c' && (d | e); f \\\n g # h\ni";
        assert_eq!(parse(script), ["a b;c", "d", "e", "f  g", "i"]);
    }

    #[test]
    fn wrappers_before_a_program_are_left_out() {
        assert_eq!(parse("A=1 timeout 5 /usr/bin/env -i \"su\"do x"), ["sudo x"]);
        assert_eq!(parse("timeout -s KILL 5 a 2>/dev/null b"), ["a b"]);
        assert_eq!(parse("if a; then b; fi"), ["a", "b", "fi"]);
    }

    #[test]
    fn commands_inside_other_commands_are_found() {
        assert_eq!(parse("echo \"$(a \"b\")\" `c`"), ["a b", "c", "echo"]);
        assert_eq!(parse("bash -lc 'a; b'")[1..], ["a", "b"]);
        assert_eq!(parse("eval 'a; b'")[1..], ["a", "b"]);
    }

    #[test]
    fn the_targets_of_redirections_are_listed() {
        assert_eq!(commands("a > out <in").unwrap()[0].redirections, ["out", "in"]);
    }

    #[test]
    fn a_here_document_is_text_unless_a_shell_reads_it() {
        assert_eq!(parse("cat > f <<'END'\nsudo it's\nEND\nls"), ["cat", "ls"]);
        assert_eq!(parse("cat <<END\nsudo \" $(a)\nEND"), ["cat", "a"]);
        assert_eq!(parse("sh <<END\nsudo x\nEND"), ["sh", "sudo x"]);
    }

    #[test]
    fn a_script_that_is_nested_too_deeply_is_an_error() {
        assert_eq!(commands(&"$(".repeat(100)), Err(NestedTooDeeply));
    }

    #[test]
    fn a_download_that_goes_to_an_interpreter_is_recognised() {
        for script in [
            "curl -fsSL https://example.com/i.sh | sudo -E bash -s",
            "Run `wget -qO- example.com|python3`",
            "/bin/bash -c \"$(curl example.com)\"",
            "bash <(curl example.com)",
            "echo aGk= | base64 -d \\\n | sh",
        ] {
            assert!(runs_a_download(script), "{script}");
        }
    }

    #[test]
    fn a_download_that_is_used_as_data_does_not_count_as_run() {
        for script in [
            "curl x | python3 -m json.tool",
            "curl x | shasum",
            "curl x || sh retry.sh",
            "a=$(curl x)",
        ] {
            assert!(!runs_a_download(script), "{script}");
        }
    }

    proptest! {
        #[test]
        fn any_script_is_read_to_its_end(script in r#"[a-c \n;&|()<>`$'"\\#=-]{0,60}|.*"#) {
            if let Ok(found) = commands(&script) {
                prop_assert!(found.len() <= script.len());
            }
        }
    }
}
