//! What is left to do by hand, in an order that cannot lock the administrator out.

use std::path::Path;

use super::setup::{SECRET_FILE, Setup, Ssh};

const START: &str = "\
Start the gateway with the new config:

    systemctl restart postern";

const ENROL: &str = "\
Give each user a token, yourself first, and scan its QR code with an authenticator app:

    postern token add USER --kind totp";

const TRY: &str = "\
Try the second factor before anything depends on it:

    postern login USER";

const BREAK_GLASS: &str = "\
Make a way back in that needs no postern (break-glass). Put the public half of a new SSH key
in /etc/ssh/break-glass.pub, lock the private half away, and write
/etc/ssh/sshd_config.d/20-break-glass.conf:

    Match User root
        PermitRootLogin prohibit-password
        AuthenticationMethods publickey
        AuthorizedKeysFile /etc/ssh/break-glass.pub
        AuthorizedKeysCommand none
        TrustedUserCAKeys none";

const CONFIRM: &str = "\
Run `postern doctor`. Then log in from a second terminal, as yourself and with the break-glass
key. If either fails, undo the changes to sshd and PAM from the connection that you kept open;
`journalctl -u postern` says why it failed.";

pub fn describe(setup: &Setup, config: &Path) -> String {
    let mut steps = vec![START.to_owned()];
    if setup.is_local() {
        steps.push(ENROL.into());
    }
    if setup.ssh != Ssh::None {
        steps.extend([
            TRY.into(),
            BREAK_GLASS.into(),
            sshd(setup),
            pam(setup),
            CONFIRM.into(),
        ]);
    }
    if setup.radius_client.is_some() {
        steps.push(format!(
            "Add this host to the VPN device as a RADIUS server for its second factor: UDP port 1812,\n\
             PAP, and the secret in {}. The device must check the password\n\
             itself, unless you set `first_factor` in [policy.vpn].",
            config.with_file_name(SECRET_FILE).display()
        ));
    }
    let numbered = steps.iter().zip(1..).map(|(step, number)| {
        let step = step.replace("\n", "\n   ").replace("\n   \n", "\n\n");
        format!("\n{number}. {step}\n")
    });
    numbered.collect()
}

fn sshd(setup: &Setup) -> String {
    let key = if setup.ssh == Ssh::Key {
        "publickey,"
    } else {
        ""
    };
    format!(
        "KEEP THIS CONNECTION OPEN from here on. Write /etc/ssh/sshd_config.d/10-postern.conf:

    UsePAM yes
    KbdInteractiveAuthentication yes
    PasswordAuthentication no
    AuthenticationMethods {key}keyboard-interactive:pam

Apply it before you touch PAM (on Red Hat the unit is sshd):

    sshd -t && systemctl reload ssh"
    )
}

fn pam(setup: &Setup) -> String {
    let change = match setup.ssh {
        Ssh::Key => {
            "replace `@include common-auth` (on Red Hat, `auth substack\npassword-auth`) with"
        }
        _ => {
            "add this after `@include common-auth`. On Red Hat, add it after\n\
              `auth substack password-auth`, and change that line to `auth requisite pam_unix.so`\n\
              (or pam_sss.so)"
        }
    };
    let socket = setup
        .socket
        .as_ref()
        .map(|path| format!(" [socket={}]", path.display()));
    let socket = socket.unwrap_or_default();
    format!("In /etc/pam.d/sshd, {change}:\n\n    auth requisite pam_postern.so{socket}")
}
