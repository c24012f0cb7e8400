//! Argon2id, for the secrets that people choose: PINs and backup passphrases.

use argon2::{Algorithm, Argon2, Params, Version};
use postern_protocol::Secret;
use serde::{Deserialize, Serialize};
use unicode_normalization::UnicodeNormalization;
use zeroize::Zeroizing;

use super::bytes::SecretBytes;

/// The costs come from files, which must not be able to exhaust the machine.
const MAX_MEMORY_KIB: u32 = 256 * 1024;
const MAX_PASSES: u32 = 16;

/// A salt and a cost. Each hash keeps its own, so a later release can raise the cost.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Stretch {
    memory_kib: u32,
    passes: u32,
    salt: SecretBytes,
}

impl Stretch {
    pub fn new(memory_kib: u32, passes: u32) -> Self {
        Self {
            memory_kib,
            passes,
            salt: SecretBytes::random::<16>(),
        }
    }

    /// Blocks for tens of milliseconds or more. `None` if the cost is out of bounds.
    pub fn apply(&self, secret: &Secret) -> Option<Zeroizing<[u8; 32]>> {
        if self.memory_kib > MAX_MEMORY_KIB || self.passes > MAX_PASSES {
            return None;
        }
        // Keyboards differ in how they compose an accented letter.
        let secret = Secret::from(secret.expose().nfc().collect::<String>());
        let params = Params::new(self.memory_kib, self.passes, 1, None).ok()?;
        let mut hash = Zeroizing::new([0; 32]);
        Argon2::new(Algorithm::Argon2id, Version::V0x13, params)
            .hash_password_into(secret.expose().as_bytes(), &self.salt, &mut *hash)
            .ok()?;
        Some(hash)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_salt_matters_and_the_composition_of_a_letter_does_not() {
        let stretch = Stretch::new(8, 1);
        let hash = stretch.apply(&"caf\u{e9}".into()).unwrap();
        assert_eq!(stretch.apply(&"cafe\u{301}".into()).unwrap(), hash);
        assert_ne!(Stretch::new(8, 1).apply(&"caf\u{e9}".into()).unwrap(), hash);
    }

    #[test]
    fn a_ruinous_cost_is_refused() {
        assert!(Stretch::new(u32::MAX, 1).apply(&"x".into()).is_none());
        assert!(Stretch::new(8, u32::MAX).apply(&"x".into()).is_none());
    }
}
