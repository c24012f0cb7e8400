//! The `otpauth://totp/ISSUER:ACCOUNT?secret=…` URIs of authenticator apps.

use percent_encoding::{AsciiSet, NON_ALPHANUMERIC, percent_decode_str, utf8_percent_encode};
use postern_protocol::Secret;

use super::totp::{Algorithm, Totp};

const RESERVED: &AsciiSet = &NON_ALPHANUMERIC
    .remove(b'-')
    .remove(b'.')
    .remove(b'_')
    .remove(b'@');

impl Totp {
    /// The secret as people type it into an app.
    pub fn base32(&self) -> Secret {
        totp_rs::Secret::from(&*self.secret).to_base32().into()
    }

    pub fn uri(&self, issuer: &str, account: &str) -> Secret {
        let issuer = utf8_percent_encode(issuer, RESERVED);
        let account = utf8_percent_encode(account, RESERVED);
        let secret = self.base32();
        let algorithm = match self.algorithm {
            Algorithm::Sha1 => "SHA1",
            Algorithm::Sha256 => "SHA256",
            Algorithm::Sha512 => "SHA512",
        };
        format!(
            "otpauth://totp/{issuer}:{account}?secret={}&issuer={issuer}\
             &algorithm={algorithm}&digits={}&period={}",
            secret.expose(),
            self.digits,
            self.period,
        )
        .into()
    }

    /// Gives the account name and its token. No error quotes the URI.
    pub fn from_uri(uri: &str) -> Result<(String, Self), &'static str> {
        let rest = uri
            .strip_prefix("otpauth://")
            .ok_or("not an otpauth:// URI")?;
        let (path, query) = rest.split_once('?').ok_or("there is no secret")?;
        let (kind, label) = path.split_once('/').ok_or("there is no account name")?;
        if !kind.eq_ignore_ascii_case("totp") {
            return Err("only totp tokens can be imported");
        }

        let parameter = |name: &str| {
            let mut values = form_urlencoded::parse(query.as_bytes())
                .filter(|(key, _)| key.eq_ignore_ascii_case(name))
                .map(|(_, value)| Secret::from(value.to_ascii_uppercase()));
            match (values.next(), values.next()) {
                (value, None) => Ok(value),
                _ => Err("a parameter is given twice"),
            }
        };
        let secret = parameter("secret")?.ok_or("there is no secret")?;
        let secret = Secret::from(secret.expose().replace([' ', '='], ""));
        let secret = totp_rs::Secret::try_from_base32(secret.expose())
            .map_err(|_| "the secret is not base32")?;

        let mut totp = Self::new(secret.as_bytes().into());
        totp.algorithm = match parameter("algorithm")?.as_ref().map(Secret::expose) {
            None | Some("SHA1") => Algorithm::Sha1,
            Some("SHA256") => Algorithm::Sha256,
            Some("SHA512") => Algorithm::Sha512,
            Some(_) => return Err("the algorithm must be SHA1, SHA256 or SHA512"),
        };
        if let Some(digits) = parameter("digits")? {
            totp.digits = digits
                .expose()
                .parse()
                .map_err(|_| "digits must be 6, 7 or 8")?;
        }
        if let Some(period) = parameter("period")? {
            totp.period = period
                .expose()
                .parse()
                .map_err(|_| "the period is not a number")?;
        }
        totp.validate()?;
        Ok((account(label)?, totp))
    }
}

fn account(label: &str) -> Result<String, &'static str> {
    let label = percent_decode_str(label)
        .decode_utf8()
        .map_err(|_| "the label is not UTF-8")?;
    match label
        .split_once(':')
        .map_or(&*label, |(_issuer, account)| account)
        .trim()
    {
        "" => Err("there is no account name"),
        account => Ok(account.to_owned()),
    }
}

#[cfg(test)]
mod tests {
    use proptest::{prelude::*, test_runner::RngSeed};

    use super::*;

    #[test]
    fn other_programs_spellings_are_read() {
        let uri = "otpauth://TOTP/Big%20Co%3A%20fred?Secret=gezd+gnbv+gy3t+qojq%3D&image=x\
                   &algorithm=sha256&digits=8&period=60";
        let (account, totp) = Totp::from_uri(uri).unwrap();
        assert_eq!((&*account, &*totp.secret), ("fred", &b"1234567890"[..]));
        assert_eq!(
            (totp.algorithm, totp.digits, totp.period),
            (Algorithm::Sha256, 8, 60)
        );
    }

    #[test]
    fn each_mistake_is_named() {
        for (uri, cause) in [
            ("https://totp/fred?secret=KEY", "not an otpauth"),
            ("otpauth://hotp/fred?secret=KEY", "only totp"),
            ("otpauth://totp/Co:?secret=KEY", "no account"),
            ("otpauth://totp/%ff?secret=KEY", "not UTF-8"),
            ("otpauth://totp/fred?issuer=Co", "no secret"),
            ("otpauth://totp/fred?secret=", "10 to 128"),
            ("otpauth://totp/fred?secret=KEY1", "not base32"),
            ("otpauth://totp/fred?secret=KEY&secret=KEY", "twice"),
            ("otpauth://totp/fred?secret=KEY&digits=4", "6, 7 or 8"),
            ("otpauth://totp/fred?secret=KEY&period=0", "15 to 120"),
            (
                "otpauth://totp/fred?secret=KEY&algorithm=MD5",
                "SHA1, SHA256",
            ),
        ] {
            let error = Totp::from_uri(&uri.replace("KEY", "GEZDGNBVGY3TQOJQ")).unwrap_err();
            assert!(error.contains(cause), "{uri}: {error}");
        }
    }

    proptest! {
        #![proptest_config(ProptestConfig { rng_seed: RngSeed::Fixed(1), ..Default::default() })]

        #[test]
        fn any_name_stays_a_name(issuer in "[^:]{1,9}", account in "\\S{1,20}") {
            let totp = Totp::generate();
            let uri = totp.uri(&issuer, &account);
            prop_assert_eq!(Totp::from_uri(uri.expose()), Ok((account, totp)));
        }
    }
}
