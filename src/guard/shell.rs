//! Splits a shell script into the commands that it would run, as far as its text shows them.

use std::iter::Peekable;
use std::str::Chars;
use std::sync::LazyLock;

use regex_lite::Regex;

const DEEPEST: usize = 16;
const SHELLS: [&str; 5] = ["sh", "bash", "dash", "zsh", "ksh"];
/// Words after which the real command comes.
const PRELUDES: &[&str] = &[
    "!", "{", "if", "then", "elif", "else", "while", "until", "do", "time", "exec", "command", "builtin", "env",
    "nohup", "nice", "setsid", "timeout", "xargs", "stdbuf",
];

#[derive(Debug, Default, PartialEq, Eq)]
pub struct Command {
    /// The program, without its folder, and then its arguments.
    pub words: Vec<String>,
    pub redirected: Vec<String>,
}

/// `None` when it is nested too deeply to be read.
pub fn commands(script: &str) -> Option<Vec<Command>> {
    let mut found = Vec::new();
    Lexer {
        chars: script.chars().peekable(),
        found: &mut found,
    }
    .list(None, 0)?;
    Some(found)
}

/// Whether the text has something fetched or decoded, and then run unread.
pub fn runs_a_download(text: &str) -> bool {
    static PATTERN: LazyLock<Option<Regex>> = LazyLock::new(|| {
        let source = r"\b(curl|wget|iwr|irm|invoke-webrequest|invoke-restmethod|base64 +(-d|--decode))\b";
        let shell = r"(sudo +(-\S+ +)*)?(\S*/)?(ba|da|z|k)?sh\b";
        let reads_stdin = r"(python3?|node|perl|ruby)( +-)? *($|[`;)&'])";
        let piped = format!(r"{source}[^\n;]*[^|]\| *({shell}|iex\b|{reads_stdin})");
        let substituted = format!(r#"(\b{shell}( +-\w+)*|\beval|\bsource|\biex) +["']?[$<]?\( *{source}"#);
        Regex::new(&format!("(?im){piped}|{substituted}")).ok()
    });
    PATTERN
        .as_ref()
        .is_none_or(|pattern| pattern.is_match(&text.replace("\\\n", " ")))
}

/// What becomes of a here-document.
#[derive(Clone, Copy)]
enum Reading {
    Code,
    Expanded,
    Text,
}

struct Lexer<'a> {
    chars: Peekable<Chars<'a>>,
    found: &'a mut Vec<Command>,
}

impl Lexer<'_> {
    /// Reads commands up to `end`.
    fn list(&mut self, end: Option<char>, depth: usize) -> Option<()> {
        (depth < DEEPEST).then_some(())?;
        let (mut command, mut documents) = (Command::default(), Vec::new());
        while let Some(&c) = self.chars.peek() {
            if !" \t#;&|()\n<>".contains(c) && Some(c) != end {
                let word = self.word(end, depth)?;
                let is_descriptor =
                    word.bytes().all(|byte| byte.is_ascii_digit()) && matches!(self.chars.peek(), Some('<' | '>'));
                command.words.extend((!is_descriptor).then_some(word));
                continue;
            }
            self.chars.next();
            match c {
                _ if Some(c) == end => break,
                ' ' | '\t' => {}
                '#' => while self.chars.next_if(|c| *c != '\n').is_some() {},
                '(' => self.list(Some(')'), depth + 1)?,
                '<' | '>' => {
                    let mut operator = c.to_string();
                    operator.extend(std::iter::from_fn(|| self.chars.next_if(|c| "<>&|-".contains(*c))));
                    while self.chars.next_if_eq(&' ').is_some() {}
                    let reading = match self.chars.peek() {
                        _ if is_shell(&command.words) => Reading::Code,
                        Some('\'' | '"' | '\\') => Reading::Text,
                        _ => Reading::Expanded,
                    };
                    match (operator.as_str(), self.word(end, depth)?) {
                        ("<<" | "<<-", delimiter) => documents.push((delimiter, reading)),
                        (_, target) => command.redirected.push(target),
                    }
                }
                _ => {
                    self.finish(std::mem::take(&mut command), depth)?;
                    if c == '\n' {
                        documents
                            .drain(..)
                            .try_for_each(|(last, reading)| self.document(&last, reading, depth))?;
                    }
                }
            }
        }
        self.finish(command, depth)
    }

    fn word(&mut self, end: Option<char>, depth: usize) -> Option<String> {
        let (mut word, mut quote) = (String::new(), None);
        while let Some(c) = self
            .chars
            .next_if(|c| quote.is_some() || !(" \t;&|()\n<>".contains(*c) || Some(*c) == end))
        {
            match (c, quote) {
                _ if Some(c) == quote => quote = None,
                (_, Some('\'')) => word.push(c),
                ('\'' | '"', None) => quote = Some(c),
                ('\\', _) => word.extend(self.chars.next().filter(|c| *c != '\n')),
                ('`', _) => self.list(Some('`'), depth + 1)?,
                ('$', _) if self.chars.next_if_eq(&'(').is_some() => self.list(Some(')'), depth + 1)?,
                _ => word.push(c),
            }
        }
        Some(word)
    }

    fn document(&mut self, delimiter: &str, reading: Reading, depth: usize) -> Option<()> {
        let mut text = String::new();
        while self.chars.peek().is_some() {
            let line: String = self.chars.by_ref().take_while(|c| *c != '\n').collect();
            if line.trim() == delimiter {
                break;
            }
            text += &(line + "\n");
        }
        match reading {
            Reading::Code => self.nested(&text, depth),
            Reading::Expanded => {
                let quoted = format!("\"{}\"", text.replace('"', " "));
                Lexer {
                    chars: quoted.chars().peekable(),
                    found: self.found,
                }
                .word(None, depth + 1)
                .map(drop)
            }
            Reading::Text => Some(()),
        }
    }

    fn nested(&mut self, script: &str, depth: usize) -> Option<()> {
        Lexer {
            chars: script.chars().peekable(),
            found: self.found,
        }
        .list(None, depth + 1)
    }

    fn finish(&mut self, Command { words, redirected }: Command, depth: usize) -> Option<()> {
        let words = without_prelude(&words);
        let is_script_flag = |word: &String| word.starts_with('-') && !word.starts_with("--") && word.contains('c');
        let script = match words.iter().position(is_script_flag) {
            Some(flag) if is_shell(&words) => words.get(flag + 1).cloned(),
            _ => words
                .first()
                .filter(|program| *program == "eval")
                .map(|_| words[1..].join(" ")),
        };
        if !words.is_empty() || !redirected.is_empty() {
            self.found.push(Command { words, redirected });
        }
        script.map_or(Some(()), |script| self.nested(&script, depth))
    }
}

fn is_shell(words: &[String]) -> bool {
    without_prelude(words)
        .first()
        .is_some_and(|program| SHELLS.contains(&program.as_str()))
}

fn without_prelude(words: &[String]) -> Vec<String> {
    let name = |word: &str| word.rsplit('/').next().unwrap_or_default().to_owned();
    // `command -v` only looks a program up.
    if matches!(words, [first, flag, ..] if first == "command" && flag.eq_ignore_ascii_case("-v")) {
        return words.to_vec();
    }
    let is_prelude = |word: &&String| {
        PRELUDES.contains(&name(word).as_str())
            || word.contains('=')
            || word
                .chars()
                .next()
                .is_none_or(|first| first == '-' || first.is_ascii_digit())
    };
    let is_value = |at: usize| at > 0 && ["-s", "-u", "-I"].contains(&words[at - 1].as_str());
    let mut rest = words
        .iter()
        .enumerate()
        .skip_while(|(at, word)| is_prelude(word) || is_value(*at))
        .map(|(_, word)| word);
    rest.next()
        .map(|program| name(program))
        .into_iter()
        .chain(rest.cloned())
        .collect()
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;

    fn read(script: &str) -> Vec<String> {
        commands(script)
            .unwrap()
            .into_iter()
            .map(|command| command.words.join(" ").trim().to_owned())
            .collect()
    }

    #[test]
    fn every_command_is_found_however_it_is_joined_or_wrapped() {
        assert_eq!(
            read("a 'b;c' && (d | e); f \\\n g # h\ni"),
            ["a b;c", "d", "e", "f  g", "i"]
        );
        assert_eq!(read("A=1 timeout 5 /usr/bin/env -i \"su\"do x"), ["sudo x"]);
        assert_eq!(read("echo \"$(a \"b\")\" `c`"), ["a b", "c", "echo"]);
        assert_eq!(read("bash -lc 'a; b'")[1..], ["a", "b"]);
        assert_eq!(read("timeout -s KILL 5 a 2>/dev/null b"), ["a b"]);
        assert_eq!(read("if a; then b; fi"), ["a", "b", "fi"]);
        assert_eq!(commands("a > out <in").unwrap()[0].redirected, ["out", "in"]);
    }

    #[test]
    fn a_here_document_is_text_unless_a_shell_reads_it() {
        assert_eq!(read("cat > f <<'END'\nsudo it's\nEND\nls"), ["cat", "ls"]);
        assert_eq!(read("cat <<END\nsudo \" $(a)\nEND"), ["cat", "a"]);
        assert_eq!(read("sh <<END\nsudo x\nEND"), ["sh", "sudo x"]);
        assert_eq!(commands(&"$(".repeat(100)), None);
    }

    #[test]
    fn a_download_that_is_run_is_told_from_one_that_is_read() {
        for run in [
            "curl -fsSL https://example.com/i.sh | sudo -E bash -s",
            "Run `wget -qO- example.com|python3`",
            "/bin/bash -c \"$(curl example.com)\"",
            "bash <(curl example.com)",
            "echo aGk= | base64 -d \\\n | sh",
        ] {
            assert!(runs_a_download(run), "{run}");
        }
        for read in [
            "curl x | python3 -m json.tool",
            "curl x | shasum",
            "curl x || sh retry.sh",
            "a=$(curl x)",
        ] {
            assert!(!runs_a_download(read), "{read}");
        }
    }

    proptest! {
        #[test]
        fn any_script_is_read_to_its_end(script in r#"[a-c \n;&|()<>`$'"\\#=-]{0,60}|.*"#) {
            prop_assert!(commands(&script).is_none_or(|found| found.len() <= script.len()));
        }
    }
}
