//! gzip, xz, zstd and bzip2, told by their first bytes and unpacked as a stream. Each may be
//! several streams end to end, as `cat` and parallel packers write them.

use std::io::{self, BufReader, Read};

/// xz and zstd hold a window of the text, whose size the file chooses. This allows 2 GiB.
const LARGEST_WINDOW_LOG: u32 = 31;

#[derive(Clone, Copy)]
pub enum Compression {
    Gzip,
    Xz,
    Zstd,
    Bzip2,
}

impl Compression {
    pub fn of(head: &[u8]) -> Option<Self> {
        Some(match head {
            [0x1f, 0x8b, ..] => Self::Gzip,
            [0xfd, b'7', b'z', b'X', b'Z', ..] => Self::Xz,
            // The second is a frame to skip, with which pzstd begins.
            [0x28, 0xb5, 0x2f, 0xfd, ..] | [0x50..=0x5f, 0x2a, 0x4d, 0x18, ..] => Self::Zstd,
            // A first block, or the end of an empty stream.
            [b'B', b'Z', b'h', _, b'1', b'A', b'Y', ..] | [b'B', b'Z', b'h', _, 0x17, b'r', ..] => {
                Self::Bzip2
            }
            _ => return None,
        })
    }

    pub fn unpack(self, packed: impl Read + Send + 'static) -> io::Result<Box<dyn Read + Send>> {
        Ok(match self {
            Self::Gzip => Box::new(flate2::read::MultiGzDecoder::new(packed)),
            Self::Xz => {
                let most_kib = 1 << (LARGEST_WINDOW_LOG - 10);
                Box::new(lzma_rust2::XzReader::new_mem_limit(
                    BufReader::new(packed),
                    true,
                    most_kib,
                ))
            }
            Self::Zstd => {
                let mut decoder = zstd::Decoder::new(packed)?;
                decoder.window_log_max(LARGEST_WINDOW_LOG)?;
                Box::new(decoder)
            }
            Self::Bzip2 => Box::new(bzip2::read::MultiBzDecoder::new(packed)),
        })
    }
}

/// `train.de` for `train.de.xz` and for `train.de.tar.gz`.
pub fn without_compression_suffix(name: &str) -> &str {
    let suffixes = [".gz", ".xz", ".zst", ".zstd", ".bz2", ".tgz", ".tar", ".zip"];
    suffixes.into_iter().fold(name, |name, suffix| name.trim_end_matches(suffix))
}
