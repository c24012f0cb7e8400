fn main() {
    // libpam unloads modules in pam_end, but Rust's thread-local destructors can
    // run later than that (rust-lang/rust#91979).
    println!("cargo::rustc-cdylib-link-arg=-Wl,-z,nodelete");
}
