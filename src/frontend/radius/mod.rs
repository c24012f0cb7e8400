//! The RADIUS server: UDP, RadSec and accounting.

mod bind;
mod caller;
mod charset;
mod duplicates;
mod replies;
mod settings;

pub use bind::{bind, bind_radsec};
pub use caller::CallerAttribute;
pub use charset::Charset;
pub use replies::{Replies, ReplyRule};
pub use settings::{Client, RadSec, Settings, Transport};
