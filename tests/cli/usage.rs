use crate::support::Sandbox;

#[test]
fn an_unknown_command_is_wrong_usage() {
    Sandbox::new().fails("transalte", 2, &["transalte"]);
}

#[test]
fn completions_name_the_commands() {
    for shell in ["bash", "zsh", "fish"] {
        let script = Sandbox::new().succeeds(&format!("completions {shell}")).stdout;
        assert!(script.contains("completions"), "{script}");
    }
}
