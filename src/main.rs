use std::process::ExitCode;

// Training allocates and frees large buffers at every step; the system allocator would hand
// them back to the kernel each time.
#[global_allocator]
static ALLOCATOR: mimalloc::MiMalloc = mimalloc::MiMalloc;

fn main() -> ExitCode {
    vertere::run(std::env::args_os())
}
