//! The markers of a JPEG file.

const END: u8 = 0xd9;

/// Where the first image ends. Phones append videos and depth maps, and thumbnails have ends of their own.
pub fn end(bytes: &[u8]) -> Option<usize> {
    let mut at = 2;
    loop {
        at += memchr::memchr(0xff, bytes.get(at..)?)? + 1;
        match *bytes.get(at)? {
            END => return Some(at + 1),
            // Stuffing, padding and restarts have no length.
            0x00 | 0x01 | 0xff | 0xd0..=0xd8 => {}
            _ => at += 1 + usize::from(u16::from_be_bytes(*bytes.get(at + 1..)?.first_chunk()?)),
        }
    }
}
