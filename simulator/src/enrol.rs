//! `/secenrol`: soft-token enrolment, and the phone that scans the code.

use std::{
    collections::HashMap,
    time::{Duration, Instant},
};

use base64::{Engine, engine::general_purpose::STANDARD};
use qrcode::{Color, QrCode};
use serde_json::{Value, json};

use crate::{Fields, Shared, Simulator, http, random};

/// The guide spells it both ways, so enrolments take turns.
const COOKIE_NAMES: [&str; 2] = ["SecurEnvoyPin", "SecurEnvoyPIN"];
const PIXELS_PER_MODULE: usize = 4;

/// Someone who may enrol a phone.
#[derive(Clone, Debug)]
pub struct Enrollee {
    pub password: String,
    /// `None` for a user who approves a push instead.
    pub passcode: Option<String>,
    /// What the phone shows when it cannot reach the server.
    pub check_code: String,
    /// When the phone finishes by itself. `None` waits for [`Simulator::scan`].
    pub scans_after: Option<Duration>,
    /// Sent in place of the QR code.
    pub image: Option<Vec<u8>>,
}

impl Enrollee {
    pub fn new(password: &str, passcode: &str) -> Self {
        Self {
            password: password.into(),
            passcode: Some(passcode.into()),
            check_code: "ABCD1234".into(),
            scans_after: None,
            image: None,
        }
    }
}

/// An enrolment that has got as far as its QR code.
#[derive(Clone, Debug)]
pub struct Enrolment {
    pub seed: String,
    /// The text in the QR code.
    pub uri: String,
    /// `name=value`, as it was set.
    pub cookie: String,
    pub finished: bool,
    /// Differs from `uri`, as nothing in the guide says that the two agree.
    enrol_url: String,
    started: Instant,
}

#[derive(Default)]
pub(crate) struct State {
    enrollees: HashMap<String, Enrollee>,
    /// The user whom each SESSION was given for.
    sessions: HashMap<String, String>,
    /// Each user's latest.
    enrolments: HashMap<String, Enrolment>,
    started: usize,
    calls: Vec<Fields>,
}

impl Simulator {
    pub fn add_enrollee(&self, user_id: &str, enrollee: Enrollee) {
        self.world
            .lock()
            .enrol
            .enrollees
            .insert(user_id.into(), enrollee);
    }

    pub fn enrolment(&self, user_id: &str) -> Option<Enrolment> {
        self.world.lock().enrol.enrolments.get(user_id).cloned()
    }

    /// A phone scans this text. Returns whether an enrolment was waiting for it.
    pub fn scan(&self, uri: &str) -> bool {
        let enrolments = &mut self.world.lock().enrol.enrolments;
        let found = enrolments
            .values_mut()
            .find(|enrolment| enrolment.uri == uri);
        found.map(|enrolment| enrolment.finished = true).is_some()
    }

    /// Forgets every enrolment's cookie, as a restarted server would.
    pub fn expire_enrolments(&self) {
        self.world.lock().enrol.enrolments.clear();
    }

    /// The fields of every request to `/secenrol`, oldest first.
    pub fn enrol_calls(&self) -> Vec<Fields> {
        self.world.lock().enrol.calls.clone()
    }
}

/// `None` if the request is for another part of the server.
pub(crate) fn answer(request: &http::Request, world: &Shared) -> Option<http::Response> {
    if (request.method.as_str(), request.path.as_str()) != ("POST", "/secenrol/") {
        return None;
    }
    let form: Fields = form_urlencoded::parse(request.body.as_bytes())
        .into_owned()
        .collect();
    let state = &mut world.lock().enrol;
    state.calls.push(form.clone());
    if !request.is_form() || field(&form, "integrationmode") != "true" {
        return Some(text("<html><body><h1>Manage My Token</h1></body></html>"));
    }
    let cookies = request.header("Cookie").unwrap_or_default();
    Some(match field(&form, "action") {
        "GETQRONLY" => state.authenticate(&form),
        "QUERYSOFTTOKEN" => text(state.poll(&form, cookies)),
        "SETINFO" => reply(&state.check(&form, cookies)),
        _ => reply(&error("Unknown action")),
    })
}

impl State {
    fn authenticate(&mut self, form: &Fields) -> http::Response {
        let user = field(form, "userid");
        let Some(enrollee) = self.enrollees.get(user).cloned() else {
            return reply(&denied());
        };
        let passed = match form.get("SESSION") {
            Some(session) => {
                self.sessions.remove(session).as_deref() == Some(user)
                    && enrollee.passcode.as_deref() == Some(field(form, "PASSCODE"))
            }
            None if field(form, "PASSWORD") != enrollee.password => false,
            None if enrollee.passcode.is_some() => {
                let session = format!("SE+{:X}/=", random());
                self.sessions.insert(session.clone(), user.into());
                return reply(
                    &json!({ "result": "challenge", "session": session, "userid": user }),
                );
            }
            None => true,
        };
        if passed {
            self.start(user, enrollee)
        } else {
            reply(&denied())
        }
    }

    fn start(&mut self, user: &str, enrollee: Enrollee) -> http::Response {
        let seed = format!("{:016X}", random());
        let label: String = form_urlencoded::byte_serialize(user.as_bytes()).collect();
        let enrolment = Enrolment {
            uri: format!("securenvoy://enrol/{label}?seed={seed}"),
            enrol_url: format!("https://mfa.example.com/secenrol/?u={label}&s={seed}"),
            cookie: format!("{}={:x}==", COOKIE_NAMES[self.started % 2], random()),
            seed,
            finished: false,
            started: Instant::now(),
        };
        let Some(image) = enrollee.image.or_else(|| picture(&enrolment.uri)) else {
            return reply(&error("Cannot make a QR code"));
        };
        let mut response = reply(&json!({
            "result": "success",
            "base64image": STANDARD.encode(image),
            "seed": enrolment.seed,
            "enrolurl": enrolment.enrol_url,
            "domain": "1",
        }));
        response
            .headers
            .push(("Set-Cookie", "ASP.NET_SessionId=x; path=/".into()));
        response.headers.push((
            "Set-Cookie",
            format!("{}; path=/; HttpOnly", enrolment.cookie),
        ));
        self.started += 1;
        self.enrolments.insert(user.into(), enrolment);
        response
    }

    fn poll(&mut self, form: &Fields, cookies: &str) -> &'static str {
        match self.holder(cookies) {
            Some((enrollee, enrolment)) if enrolment.seed == field(form, "seed") => {
                let elapsed = enrolment.started.elapsed();
                enrolment.finished |= enrollee.scans_after.is_some_and(|after| elapsed >= after);
                if enrolment.finished {
                    "OK\r\n"
                } else {
                    "CONTINUE\r\n"
                }
            }
            _ => "Your session has expired",
        }
    }

    fn check(&mut self, form: &Fields, cookies: &str) -> Value {
        let Some((enrollee, enrolment)) = self.holder(cookies) else {
            return denied();
        };
        let given = ["domain", "tokentype", "SOFTTOKENURL"].map(|name| field(form, name));
        if given != ["1", "softtoken", &enrolment.enrol_url] {
            return error("Invalid soft token details");
        }
        if field(form, "CHECKCODE") != enrollee.check_code {
            return error("Incorrect check code");
        }
        enrolment.finished = true;
        json!({ "result": "success" })
    }

    fn holder(&mut self, cookies: &str) -> Option<(&Enrollee, &mut Enrolment)> {
        let is_held = |enrolment: &Enrolment| cookies.split("; ").any(|c| c == enrolment.cookie);
        let (user, enrolment) = self.enrolments.iter_mut().find(|(_, e)| is_held(e))?;
        Some((self.enrollees.get(user)?, enrolment))
    }
}

fn field<'a>(form: &'a Fields, name: &str) -> &'a str {
    form.get(name).map_or("", String::as_str)
}

fn denied() -> Value {
    json!({ "result": "accessdenied" })
}

fn error(message: &str) -> Value {
    json!({ "result": "error", "message": message })
}

fn reply(body: &Value) -> http::Response {
    text(&format!("{body:#}"))
}

fn text(body: &str) -> http::Response {
    http::Response::new(200, "text/html", body)
}

/// A PNG image of a QR code.
fn picture(text: &str) -> Option<Vec<u8>> {
    let code = QrCode::new(text).ok()?;
    let side = (code.width() + 8) * PIXELS_PER_MODULE;
    let module = |pixel: usize| {
        (pixel / PIXELS_PER_MODULE)
            .checked_sub(4)
            .filter(|&m| m < code.width())
    };
    let level = |at: usize| match module(at % side).zip(module(at / side)) {
        Some(module) if code[module] == Color::Dark => 0,
        _ => u8::MAX,
    };
    let pixels: Vec<_> = (0..side * side).map(level).collect();
    let mut image = Vec::new();
    let encoder = png::Encoder::new(&mut image, side as u32, side as u32);
    encoder
        .write_header()
        .ok()?
        .write_image_data(&pixels)
        .ok()?;
    Some(image)
}
