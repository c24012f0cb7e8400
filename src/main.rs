/// With glibc's allocator, `malloc` and `free` take an eighth of a login's CPU time.
#[global_allocator]
static ALLOCATOR: mimalloc::MiMalloc = mimalloc::MiMalloc;

fn main() -> std::process::ExitCode {
    postern::main()
}
