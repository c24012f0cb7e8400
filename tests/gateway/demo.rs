//! `postern demo`, as a user without root or a network.

use std::{fs::File, process::Command};

use postern_harness::{Child, Folder, postern, run, wait_for};

fn verdicts(narration: &str) -> Vec<&str> {
    narration
        .lines()
        .filter_map(|line| line.strip_prefix("  => "))
        .collect()
}

#[test]
fn the_tour_needs_no_root_and_no_network() {
    let folder = Folder::new();
    let copy = folder.join("postern");
    run(Command::new("cp").arg(postern()).arg(&copy), "");
    let tour = |option: &str| {
        let script = format!(
            "ip link set lo up && exec setpriv --reuid 65534 --regid 65534 --clear-groups \"$0\" demo --once {option}"
        );
        let ran = run(
            Command::new("unshare")
                .args(["--net", "sh", "-c", &script])
                .arg(&copy)
                .env_remove("TMPDIR"),
            "",
        );
        assert_eq!(ran.code, 0, "{ran:?}");
        ran.stdout
    };
    assert_eq!(
        verdicts(&tour("")),
        ["accept", "accept", "accept", "accept", "reject", "accept"]
    );
    assert_eq!(verdicts(&tour("--local")), ["accept", "reject"]);
}

#[test]
fn every_command_that_it_prints_works() {
    let folder = Folder::new();
    let file = |name| File::create(folder.join(name)).unwrap();
    let mut demo = Child::spawn(
        Command::new(postern())
            .arg("demo")
            .env("TMPDIR", folder.path())
            .stdout(file("out"))
            .stderr(file("err")),
    );
    wait_for("the tour", || folder.read("err").contains("Serving"));
    let printed = folder.read("out");
    let commands: Vec<_> = printed
        .lines()
        .filter(|line| line.contains(" --config ") || line.starts_with("echo "))
        .collect();
    assert_eq!(commands.len(), 14);
    let answers = [
        ("challenge", "123456\n"),
        ("login bob", "\n123456\n"),
        (" enrol ", "secret\n123456\nABCD1234\n"),
        (" delete ", "y\n"),
    ];
    for command in commands {
        let input = answers
            .iter()
            .find(|(word, _)| command.contains(word))
            .map_or("\n", |(_, input)| input);
        let ran = run(
            Command::new("setsid").args(["--wait", "sh", "-c", command]),
            input,
        );
        assert_eq!(ran.code, 0, "{command}: {ran:?}");
    }
    demo.signal("INT");
    assert_eq!(demo.wait(), 0);
    assert_eq!(std::fs::read_dir(folder.path()).unwrap().count(), 2);
}
