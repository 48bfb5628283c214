pub mod aligned;
pub mod bitext;
