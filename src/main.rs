//! The `tierstream` program. It lives in the library, where it can reach more than the tier API.

fn main() -> std::process::ExitCode {
    tierstream::cli::main()
}
