//! `completions`: a script with which a shell completes the commands and their flags.

use clap::CommandFactory;
use clap_complete::Shell;

use super::failure::Outcome;
use super::output::print;

#[derive(clap::Args)]
pub(super) struct Arguments {
    /// The shell that is to read the script
    shell: Shell,
}

pub(super) fn run(arguments: Arguments) -> Outcome {
    // The generator panics if a write fails, so it is not given standard output.
    let mut script = Vec::new();
    let mut program = super::Arguments::command();
    let name = program.get_name().to_owned();
    clap_complete::generate(arguments.shell, &mut program, name, &mut script);
    print(&String::from_utf8_lossy(&script))
}
