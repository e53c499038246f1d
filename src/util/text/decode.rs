//! The one place where a file's bytes become text.

use encoding_rs::{Encoding, UTF_8, UTF_16BE, UTF_16LE, WINDOWS_1252};

/// Decodes a file's bytes, and ends every line with `\n`.
///
/// A byte-order mark decides the encoding. Without a mark, the text is read as UTF-16, UTF-8 or Windows-1252.
pub fn decode(bytes: &[u8]) -> String {
    // `Encoding::decode` looks for a byte-order mark first, and only then uses the guess.
    let (text, _, _) = guess_encoding(bytes).decode(bytes);
    text.replace("\r\n", "\n").replace('\r', "\n")
}

/// Guesses the encoding of text that has no byte-order mark. In UTF-16, every other byte of Latin text is zero.
fn guess_encoding(bytes: &[u8]) -> &'static Encoding {
    match bytes {
        [first, 0, _, 0, ..] if *first != 0 => UTF_16LE,
        [0, second, 0, ..] if *second != 0 => UTF_16BE,
        _ if str::from_utf8(bytes).is_ok() => UTF_8,
        _ => WINDOWS_1252,
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn common_encodings_and_line_endings_decode_to_the_same_text() {
        let little_endian: Vec<u8> = "café\r\n".encode_utf16().flat_map(u16::to_le_bytes).collect();
        let big_endian: Vec<u8> = "\u{feff}café\n".encode_utf16().flat_map(u16::to_be_bytes).collect();
        let files: [&[u8]; 5] = [
            &little_endian,
            &big_endian,
            "\u{feff}café\r\n".as_bytes(),
            b"caf\xe9\r",
            "café\n".as_bytes(),
        ];
        for bytes in files {
            assert_eq!(decode(bytes), "café\n");
        }
    }
}
