//! Lays out the release binary so that the daemon keeps little of it in memory.
//!
//! Each linker option is tried on an empty program first, and left out where it does not work.

use std::{
    env, fs,
    path::{Path, PathBuf},
    process::Command,
};

const CODE_ORDER: &str = "deploy/hot-code.ld";

fn main() {
    println!("cargo::rerun-if-changed={CODE_ORDER}");
    if variable("PROFILE") != "release" {
        return;
    }
    let order = Path::new(&variable("CARGO_MANIFEST_DIR")).join(CODE_ORDER);
    let order = format!("-T{}", order.display());
    if link_empty_program(&order).is_some() {
        println!("cargo::rustc-link-arg-bins={order}");
    }
    // The loader reads every relocation. Only glibc 2.36 and later can read packed ones.
    let packed = "-Wl,-z,pack-relative-relocs";
    if variable("HOST") == variable("TARGET")
        && link_empty_program(packed).is_some_and(|program| succeeds(&mut Command::new(program)))
    {
        println!("cargo::rustc-link-arg-bins={packed}");
    }
}

fn variable(name: &str) -> String {
    env::var(name).unwrap_or_default()
}

fn succeeds(command: &mut Command) -> bool {
    command.output().is_ok_and(|output| output.status.success())
}

fn link_empty_program(option: &str) -> Option<PathBuf> {
    let program = Path::new(&variable("OUT_DIR")).join("empty");
    let source = program.with_extension("rs");
    fs::write(&source, "fn main() {}").ok()?;
    let mut rustc = Command::new(variable("RUSTC"));
    rustc.arg(source).arg("-o").arg(&program).args(["--target", &variable("TARGET")]);
    rustc.args(env::var("RUSTC_LINKER").map(|linker| format!("-Clinker={linker}")));
    rustc.args(variable("CARGO_ENCODED_RUSTFLAGS").split('\x1f').filter(|flag| !flag.is_empty()));
    succeeds(rustc.arg(format!("-Clink-arg={option}"))).then_some(program)
}
