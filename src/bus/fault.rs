//! Why an exchange brought no usable reply.

use crate::protocol::{Exception, Remedy};

#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
pub enum Fault {
    #[error("no reply")]
    Silence,
    #[error("only the echo of the request came back")]
    OnlyEcho,
    #[error("the reply was damaged")]
    Damaged,
    #[error("only a reply to some other request came")]
    Stranger,
    /// Still busy or unreachable after every retry.
    #[error("{0}")]
    Exception(Exception),
    /// The port or connection is gone, in words for the user.
    #[error("{0}")]
    Link(String),
}

impl Fault {
    /// Whether the device, as far as can be told, said nothing at all.
    pub fn is_silence(&self) -> bool {
        match self {
            Fault::Silence | Fault::OnlyEcho => true,
            Fault::Exception(exception) => exception.remedy() == Remedy::Unreachable,
            Fault::Damaged | Fault::Stranger | Fault::Link(_) => false,
        }
    }
}
