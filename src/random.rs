//! Unpredictable bytes from the kernel.

/// Panics if the kernel has none to give: no value could safely stand in.
pub fn bytes<const N: usize>() -> [u8; N] {
    let mut bytes = [0; N];
    getrandom::fill(&mut bytes).expect("the kernel's random number generator failed");
    bytes
}
