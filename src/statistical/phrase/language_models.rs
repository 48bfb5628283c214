//! Three n-gram models read each translation: one its words, one their classes, and one each word
//! together with the source words linked to it (Niehues et al. 2011).

use std::f32::consts::LN_10;

use crate::lm::{LanguageModel, State};

pub const COUNT: usize = 3;
pub const WORD: usize = 0;
pub const CLASS: usize = 1;
pub const BILINGUAL: usize = 2;
/// The id of whatever a model has not seen.
pub const UNSEEN: u32 = u32::MAX;

/// A target word, as each model knows it.
pub type Token = [u32; COUNT];
pub type States = [State; COUNT];
/// Natural logarithms, and zero for a model that is turned off.
pub type Scores = [f32; COUNT];

pub struct LanguageModels {
    pub models: [Option<LanguageModel>; COUNT],
    /// By target word.
    pub classes: Vec<u32>,
}

impl LanguageModels {
    pub fn token(&self, word: u32, bilingual_word: u32) -> Token {
        [word, self.classes.get(word as usize).copied().unwrap_or(UNSEEN), bilingual_word]
    }

    pub fn begin(&self) -> States {
        self.models.each_ref().map(|model| model.as_ref().map_or(State::default(), |m| m.begin()))
    }

    /// Scores `tokens`, and moves `states` past them.
    #[inline]
    pub fn advance(&self, states: &mut States, tokens: &[Token]) -> Scores {
        let mut scores = [0.0; COUNT];
        for token in tokens {
            for (index, model) in self.models.iter().enumerate() {
                let Some(model) = model else { continue };
                let (score, next) = model.score(states[index], token[index]);
                scores[index] += score * LN_10;
                states[index] = next;
            }
        }
        scores
    }

    pub fn end(&self, states: &States) -> Scores {
        std::array::from_fn(|index| {
            self.models[index].as_ref().map_or(0.0, |model| model.end(states[index]) * LN_10)
        })
    }
}
