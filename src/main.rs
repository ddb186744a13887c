fn main() -> std::process::ExitCode {
    fieldpoll::main()
}
