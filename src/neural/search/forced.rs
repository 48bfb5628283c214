//! Scoring given translations, by the same steps that search takes. Tests hold each model's own
//! [`Seq2Seq::token_log_probs`] to it.

use crate::Result;
use crate::neural::seq2seq::{END, Request, START, Seq2Seq, State};

/// The log-probability of each token of each target, and last of the end marker. Sources end
/// with that marker; targets do not.
pub fn step_by_step<M: Seq2Seq>(
    model: &M,
    sources: &[&[u32]],
    targets: &[&[u32]],
) -> Result<Vec<Vec<f32>>> {
    let mut log_probs = vec![Vec::new(); targets.len()];
    let mut state = model.encode(sources)?;
    let mut sentences: Vec<usize> = (0..targets.len()).collect();
    let mut tokens = vec![START; targets.len()];
    for position in 0.. {
        let step = model.step(&mut state, &tokens, Request { top: None, attention: false })?;
        let mut going_on = Vec::new();
        for (row, &sentence) in sentences.iter().enumerate() {
            let token = targets[sentence].get(position);
            log_probs[sentence]
                .push(step.candidates[row][*token.unwrap_or(&END) as usize].log_prob);
            going_on.extend(token.map(|_| row));
        }
        if going_on.is_empty() {
            break;
        }
        if going_on.len() < sentences.len() {
            state.select(&going_on);
            sentences = going_on.iter().map(|&row| sentences[row]).collect();
        }
        tokens = sentences.iter().map(|&sentence| targets[sentence][position]).collect();
    }
    Ok(log_probs)
}
