use proptest::{prelude::*, sample::select, test_runner::RngSeed};

use super::*;

const POLICY: &str = "[policy.vpn]\nfirst_factor = \"none\"\nmethod = \"push\"\n";

fn error(source: &str) -> String {
    Config::parse(source, Path::new("p.toml"))
        .err()
        .expect("the config is refused")
        .to_string()
}

#[test]
fn an_empty_config_is_valid_and_routes_nobody() {
    let config = Config::parse("", Path::new("p.toml")).unwrap();
    assert!(
        config
            .gateway
            .policy(&gateway::Route::Pam("sshd".into()))
            .is_none()
    );
    assert!(!config.gateway.uses_store());
}

#[test]
fn an_error_gives_the_place_the_cause_and_a_fix() {
    let cases = [
        (
            "[limits]\n  atempts = \"1/s\"",
            "p.toml:2:3: unknown key `atempts`\n  fix: did you mean `attempts`?",
        ),
        (
            "[limits]\nlockout = \"soon\"",
            "p.toml:2:11: this is not a duration\n  fix: write it as \"500ms\", \"5s\" or \"2m\"",
        ),
        (
            "[policy.a]\nmethod = \"push\"",
            "p.toml:1:1: `first_factor` is missing here\n  fix: add `first_factor = ...`",
        ),
        (
            &format!("{POLICY}[pam]\npolicy = \"vnp\""),
            "p.toml:5:10: no policy has this name\n  fix: use one of `vpn`",
        ),
    ];
    for (source, expected) in cases {
        assert_eq!(error(source), expected);
    }
}

#[test]
fn unsafe_settings_are_refused() {
    let cases = [
        (
            format!("{POLICY}on_outage = \"allow\""),
            "would admit anyone",
        ),
        (
            format!("{POLICY}groups = [\"a\"]"),
            "groups come from the first factor",
        ),
        (format!("{POLICY}groups = []"), "is empty"),
        (
            format!("{POLICY}second_factor = \"securenvoy\""),
            "needs a [securenvoy]",
        ),
        (
            "[securenvoy]\nservers = [\"http://192.0.2.1\"]".into(),
            "forge a yes",
        ),
        ("[limits]\nfailures = 0".into(), "number above zero"),
        (
            "[users]\ndomain = \"corp\"\naliases = { CORP = \"example.com\" }".into(),
            "itself an alias",
        ),
    ];
    for (source, expected) in cases {
        assert!(
            error(&source).contains(expected),
            "{source}: {}",
            error(&source)
        );
    }
}

#[test]
fn files_are_read_as_editors_and_shells_save_them() {
    let utf16 = |order: fn(u16) -> [u8; 2], text: &str| {
        text.encode_utf16().flat_map(order).collect::<Vec<_>>()
    };
    let saved = [
        "\u{feff}aé\r\n".into(),
        "aé\r".into(),
        utf16(u16::to_le_bytes, "\u{feff}aé\r\n"),
        utf16(u16::to_be_bytes, "\u{feff}aé\n"),
        utf16(u16::to_le_bytes, "aé\n"),
    ];
    for bytes in saved {
        assert_eq!(*loader::decode(&bytes).unwrap(), "aé\n");
    }
    assert_eq!(loader::decode(b"a\xe9\n"), None);
    assert!(loader::why_not_text(b"a\r\n# caf\xe9\r\n").starts_with("line 2 "));
}

const PLACES: &[&str] = &[
    "socket",
    "[limits]\nfailures",
    "[limits]\nlockout",
    "[limits]\npushes",
    "[log]\nlevel",
    "[users]\naliases",
    "[metrics]\nlisten",
    "[securenvoy]\nservers",
    "[securenvoy]\nservers = [\"https://a\"]\napi_key",
    "[securenvoy]\nservers = [\"http://[::1]\"]\napi_key_file",
    "[policy.a]\nmethod",
    "[pam]\npolicy",
    "[[radius.client]]\nsecret",
    "[[radius.client]]\nsecrte",
    "[tokens]\nkey",
];

const FORMS: &[&str] = &[
    "#",
    "\"#\"",
    "\"#",
    "#x",
    "[\"#\"]",
    "[#]",
    "{ a = # }",
    "\"\\q#\"",
    "\"#\" x",
    "#.5",
    "\"a; #\"",
    "\"a, expected `#`\"",
    "###",
];

proptest! {
    #![proptest_config(ProptestConfig { rng_seed: RngSeed::Fixed(1), cases: 600, ..Default::default() })]

    #[test]
    fn no_error_repeats_a_value(place in select(PLACES), form in select(FORMS), secret in "[1-9][0-9]{11}") {
        let source = format!("{place} = {}\n", form.replace('#', &secret));
        if let Err(error) = Config::parse(&source, Path::new("p.toml")) {
            let error = error.to_string();
            prop_assert!(!error.contains(&secret) && error.contains("\n  fix: "), "{}", error);
        }
    }
}
