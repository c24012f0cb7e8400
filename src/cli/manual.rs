//! `postern manual DIR`: writes postern(8) and the shell completions, for packages.

use std::{
    fs,
    io::{self, Write},
    path::PathBuf,
};

use clap::{Command, CommandFactory};
use clap_complete::Shell;
use clap_mangen::Man;

use super::{Cli, Failure, Globals};

const ENDING: &str = r#".SH "EXIT STATUS"
0 when done, 1 when refused or failed, 2 for wrong usage or a bad config.
.SH SIGNALS
.B postern serve
reads its config again on SIGHUP.
On SIGTERM it takes no new logins, finishes those in flight and exits.
.SH FILES
.TP
.I /etc/postern/postern.toml
The config.
.TP
.I /run/postern/postern.sock
The socket for the PAM module and the commands.
.TP
.I /var/lib/postern
Built\-in tokens and PINs.
.TP
.I /usr/share/doc/postern/docs
The guides.
.SH "SEE ALSO"
.BR postern.toml (5),
.BR pam_postern (8)
"#;

#[derive(Debug, clap::Args)]
pub struct Args {
    /// The folder to write to
    dir: PathBuf,
}

pub fn run(args: Args, _: &Globals) -> Result<(), Failure> {
    fs::create_dir_all(&args.dir)?;
    let mut command = without_hidden(&Cli::command());
    command.build();
    write_page(&command, &mut fs::File::create(args.dir.join("postern.8"))?)?;
    for shell in [Shell::Bash, Shell::Fish, Shell::Zsh] {
        clap_complete::generate_to(shell, &mut command, "postern", &args.dir)?;
    }
    Ok(())
}

/// clap_complete would offer hidden commands too.
fn without_hidden(all: &Command) -> Command {
    Command::new("postern")
        .about(all.get_about().cloned().unwrap_or_default())
        .version(env!("CARGO_PKG_VERSION"))
        .args(all.get_arguments())
        .subcommands(all.get_subcommands().filter(|it| !it.is_hide_set()))
        .subcommand_required(true)
        .disable_help_subcommand(true)
}

/// One page for all commands, where clap_mangen would write a page for each.
fn write_page(command: &Command, out: &mut impl Write) -> io::Result<()> {
    let man = Man::new(command.clone()).title("POSTERN").section("8");
    man.render_title(out)?;
    man.render_name_section(out)?;
    man.render_synopsis_section(out)?;
    man.render_description_section(out)?;
    man.render_options_section(out)?;
    writeln!(out, ".SH COMMANDS")?;
    write_commands(command, out)?;
    out.write_all(ENDING.as_bytes())
}

fn write_commands(parent: &Command, out: &mut impl Write) -> io::Result<()> {
    for command in parent.get_subcommands() {
        if command.has_subcommands() {
            write_commands(command, out)?;
            continue;
        }
        let man = Man::new(command.clone().mut_args(|arg| {
            let described_above = arg.is_global_set() || arg.get_id() == "help";
            if described_above { arg.hide(true) } else { arg }
        }));
        let mut sections = Vec::new();
        man.render_synopsis_section(&mut sections)?;
        man.render_description_section(&mut sections)?;
        man.render_options_section(&mut sections)?;
        man.render_extra_section(&mut sections)?;
        writeln!(
            out,
            ".SS \"{}\"",
            command.get_bin_name().unwrap_or_default()
        )?;
        for line in String::from_utf8_lossy(&sections).lines() {
            writeln!(
                out,
                "{}",
                if line.starts_with(".SH") { ".PP" } else { line }
            )?;
        }
    }
    Ok(())
}
