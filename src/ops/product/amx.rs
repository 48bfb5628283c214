//! Product kernels on Intel's tile unit (AMX), in assembly since Rust has no stable intrinsics
//! for it. Tiles 0 to 3 hold the block's sums, 4 and 5 the left operand, 6 and 7 the right.

use std::arch::asm;

use super::{Block, TilePair};

/// The operand of `ldtilecfg`.
#[repr(C, align(64))]
struct Shapes {
    palette: u8,
    reserved: [u8; 15],
    bytes_per_row: [u16; 16],
    rows: [u8; 16],
}

static FULL_TILES: Shapes = Shapes {
    palette: 1,
    reserved: [0; 15],
    bytes_per_row: [64, 64, 64, 64, 64, 64, 64, 64, 0, 0, 0, 0, 0, 0, 0, 0],
    rows: [16, 16, 16, 16, 16, 16, 16, 16, 0, 0, 0, 0, 0, 0, 0, 0],
};

/// # Safety
/// The CPU has AMX, and the process may use it.
pub unsafe fn configure() {
    // SAFETY: it reads the 64 bytes of a valid configuration.
    unsafe { asm!("ldtilecfg [{}]", in(reg) &FULL_TILES, options(nostack, readonly)) };
}

macro_rules! kernel {
    ($name:ident, $multiply:literal) => {
        /// # Safety
        /// [`configure`] has run on this thread.
        pub unsafe fn $name(left: &[TilePair], right: &[TilePair], _: usize, block: &mut Block) {
            assert!(!left.is_empty() && left.len() == right.len());
            // SAFETY: each turn of the loop reads one pair of 1,024-byte tiles from each slice,
            // and the stores cover exactly the block's 32 rows of 128 bytes.
            unsafe {
                asm!(
                    "tilezero tmm0",
                    "tilezero tmm1",
                    "tilezero tmm2",
                    "tilezero tmm3",
                    "2:",
                    "tileloadd tmm4, [{left} + {line}]",
                    "tileloaddt1 tmm6, [{right} + {line}]",
                    concat!($multiply, " tmm0, tmm4, tmm6"),
                    "tileloaddt1 tmm7, [{right} + {line} + 1024]",
                    concat!($multiply, " tmm1, tmm4, tmm7"),
                    "tileloadd tmm5, [{left} + {line} + 1024]",
                    concat!($multiply, " tmm2, tmm5, tmm6"),
                    concat!($multiply, " tmm3, tmm5, tmm7"),
                    "add {left}, 2048",
                    "add {right}, 2048",
                    "dec {count}",
                    "jnz 2b",
                    "tilestored [{block} + {line} * 2], tmm0",
                    "tilestored [{block} + {line} * 2 + 64], tmm1",
                    "tilestored [{block} + {line} * 2 + 2048], tmm2",
                    "tilestored [{block} + {line} * 2 + 2112], tmm3",
                    left = inout(reg) left.as_ptr() => _,
                    right = inout(reg) right.as_ptr() => _,
                    count = inout(reg) left.len() => _,
                    block = in(reg) std::ptr::from_mut(block),
                    line = in(reg) 64usize,
                    out("tmm0") _, out("tmm1") _, out("tmm2") _, out("tmm3") _,
                    out("tmm4") _, out("tmm5") _, out("tmm6") _, out("tmm7") _,
                    options(nostack),
                );
            }
        }
    };
}

kernel!(bf16, "tdpbf16ps");
kernel!(int8, "tdpbssd");
