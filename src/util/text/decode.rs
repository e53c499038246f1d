//! The one place where a file's bytes become text.

use encoding_rs::{Encoding, UTF_8, UTF_16BE, UTF_16LE, WINDOWS_1252};

/// Decodes by the byte-order mark, else as UTF-16, UTF-8 or Windows-1252, and ends lines with `\n`.
pub fn decode(bytes: &[u8]) -> String {
    let (text, _, _) = unmarked_encoding(bytes).decode(bytes);
    text.replace("\r\n", "\n").replace('\r', "\n")
}

fn unmarked_encoding(bytes: &[u8]) -> &'static Encoding {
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
    fn the_usual_encodings_read_the_same() {
        let little: Vec<u8> = "café\r\n".encode_utf16().flat_map(u16::to_le_bytes).collect();
        let big: Vec<u8> = "\u{feff}café\n".encode_utf16().flat_map(u16::to_be_bytes).collect();
        let files: [&[u8]; 5] = [
            &little,
            &big,
            "\u{feff}café\r\n".as_bytes(),
            b"caf\xe9\r",
            "café\n".as_bytes(),
        ];
        for bytes in files {
            assert_eq!(decode(bytes), "café\n");
        }
    }
}
