//! Reads what an Access-Request asks.

use std::net::IpAddr;

use ::radius::core::avp::AVP;
use ::radius::core::packet::Packet;
use ::radius::core::{rfc2865, rfc3162};
use zeroize::Zeroizing;

use super::{Frame, kind, password};

const MICROSOFT: u32 = 311;
/// MS-CHAP-Response and MS-CHAP2-Response (RFC 2548).
const MS_CHAP_RESPONSES: [u8; 2] = [1, 25];

/// How a request offers to prove who the user is.
pub enum Credential {
    /// User-Password, in the clear.
    Pap(Zeroizing<Vec<u8>>),
    /// Another protocol, by name. None of them can carry a passcode that we could check.
    Other(&'static str),
    Absent,
}

pub struct AccessRequest {
    /// Empty when the request names nobody.
    pub user: Vec<u8>,
    pub credential: Credential,
    pub state: Option<Vec<u8>>,
    /// NAS-IP-Address and NAS-IPv6-Address.
    pub nas_addresses: [Option<IpAddr>; 2],
}

impl AccessRequest {
    /// `None` for a password field of an impossible length, and for a request that could be read
    /// in two ways, because it repeats the name, the password or the State.
    pub fn read(frame: &Frame, secret: &[u8]) -> Option<Self> {
        let packet = Packet::decode(frame.bytes(), &[]).ok()?;
        let unique = [kind::USER_NAME, kind::USER_PASSWORD, kind::STATE];
        if unique.iter().any(|&once| frame.all(once).nth(1).is_some()) {
            return None;
        }
        let credential = match (other_protocol(frame), frame.first(kind::USER_PASSWORD)) {
            (Some(name), _) => Credential::Other(name),
            (None, Some(hidden)) => {
                Credential::Pap(password::reveal(hidden, secret, &frame.authenticator())?)
            }
            (None, None) => Credential::Absent,
        };
        // A value that does not fit its type is as good as absent (RFC 8044 §2.2).
        let v4 = rfc2865::lookup_nas_ip_address(&packet).and_then(Result::ok);
        let v6 = rfc3162::lookup_nas_ipv6_address(&packet).and_then(Result::ok);
        let bytes = |wanted| packet.lookup(wanted).map(AVP::encode_bytes);
        Some(Self {
            user: bytes(kind::USER_NAME).unwrap_or_default(),
            credential,
            state: bytes(kind::STATE),
            nas_addresses: [v4.map(IpAddr::V4), v6.map(IpAddr::V6)],
        })
    }
}

impl Frame<'_> {
    pub fn has_credential(&self) -> bool {
        self.first(kind::USER_PASSWORD).is_some() || other_protocol(self).is_some()
    }
}

fn other_protocol(frame: &Frame) -> Option<&'static str> {
    let standard = frame.attributes().find_map(|(found, _)| match found {
        kind::CHAP_PASSWORD => Some("CHAP"),
        kind::EAP_MESSAGE => Some("EAP"),
        kind::ARAP_PASSWORD => Some("ARAP"),
        _ => None,
    });
    standard.or_else(|| {
        frame
            .of_vendor(MICROSOFT)
            .any(|(found, _)| MS_CHAP_RESPONSES.contains(&found))
            .then_some("MS-CHAP")
    })
}
