use std::path::Path;
#[test]
fn load() {
    for f in ["config.toml", "panel.toml", "config.yaml"] {
        if let Err(e) = crate::config::load(&Path::new("config").join(f)) {
            panic!("{e}")
        }
    }
}
