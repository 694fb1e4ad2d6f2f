//! The scripts that `completions` prints.

use std::process::Command;

use crate::process::Process;
use crate::site::Site;

#[test]
fn bash_completes_commands_flags_and_choices() {
    let site = Site::empty();
    site.write("script", site.run(&["completions", "bash"]).bytes());
    for (typed, offered) in [
        ("sta", "status"),
        ("disk remove --acc", "--accept-loss"),
        ("replay --format m", "msr mqsim"),
    ] {
        let press_tab = format!(
            r#"source ./script; COMP_WORDS=(tierstream {typed}); COMP_CWORD=$((${{#COMP_WORDS[@]}} - 1))
               _tierstream tierstream "${{COMP_WORDS[-1]}}" "${{COMP_WORDS[-2]}}"; echo "${{COMPREPLY[@]}}""#
        );
        let mut bash = Command::new("bash");
        bash.args(["-c", &press_tab]).current_dir(site.path("."));
        assert_eq!(Process::start(&mut bash).finish().text().trim(), offered);
    }
}

#[test]
fn other_shells_get_a_script_and_an_unknown_one_the_choices() {
    let site = Site::empty();
    for shell in ["zsh", "fish", "elvish", "powershell"] {
        site.run(&["completions", shell]).prints(&["prefetch", "rebuild-catalog"]);
    }
    site.run(&["completions", "csh"]).fails(2, &["bash", "fish"]);
}
