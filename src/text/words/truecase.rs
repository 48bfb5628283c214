//! Truecasing: a word's usual case is its most frequent one inside a sentence.

use std::borrow::Cow;
use std::collections::BTreeMap;

use rustc_hash::FxHashMap;
use serde::{Deserialize, Serialize};

#[derive(Debug, Serialize, Deserialize)]
pub struct Truecaser {
    /// Whether most sentences begin with a capital.
    pub capitalizes: bool,
    /// By the word in lower case.
    usual: BTreeMap<String, String>,
}

fn is_word(token: &str) -> bool {
    token.chars().any(char::is_alphanumeric)
}

fn capitalized(word: &str) -> Cow<'_, str> {
    let mut letters = word.chars();
    match letters.next() {
        // A word such as "iPhone" keeps its spelling at the start of a sentence.
        Some(first) if !word.chars().any(char::is_uppercase) => {
            first.to_uppercase().chain(letters).collect::<String>().into()
        }
        _ => word.into(),
    }
}

impl Truecaser {
    pub fn learn<'a>(lines: impl Iterator<Item = Vec<Cow<'a, str>>>) -> Self {
        let mut counts: FxHashMap<Cow<str>, u64> = FxHashMap::default();
        let mut lead_of_capitals = 0i64;
        for tokens in lines {
            if let Some(first) = tokens.iter().find(|token| is_word(token)) {
                lead_of_capitals += i64::from(first.starts_with(char::is_uppercase));
                lead_of_capitals -=
                    i64::from(first.starts_with(|c: char| c.is_alphabetic() && !c.is_uppercase()));
            }
            let mut may_start_sentence = true;
            for token in tokens {
                if !is_word(&token) {
                    may_start_sentence |= token.contains(['.', '!', '?', ':', '…']);
                } else {
                    // A form that only ever starts a sentence is known, but has no votes.
                    *counts.entry(token).or_default() +=
                        u64::from(!std::mem::take(&mut may_start_sentence));
                }
            }
        }
        // The last form of a word wins: the most frequent, and on a tie the one in lower case.
        let mut forms: Vec<_> = counts.into_iter().map(|(form, count)| (count, form)).collect();
        forms.sort_unstable();
        let mut usual = BTreeMap::new();
        usual.extend(forms.into_iter().map(|(_, form)| (form.to_lowercase(), form.into_owned())));
        Self { capitalizes: lead_of_capitals > 0, usual }
    }

    pub fn make_usual(&self, word: &mut Cow<str>) {
        if let Some(usual) = self.usual.get(&word.to_lowercase()) {
            *word = usual.clone().into();
        }
    }

    /// Takes away a capital that the first word owes to its place alone.
    pub fn undo_capital(&self, tokens: &mut [Cow<str>]) {
        if let Some(first) = tokens.iter_mut().find(|token| is_word(token))
            && let Some(usual) = self.usual.get(&first.to_lowercase())
            && capitalized(usual) == *first
        {
            *first = usual.clone().into();
        }
    }

    pub fn restore_capital(&self, tokens: &mut [Cow<str>]) {
        if self.capitalizes
            && let Some(first) = tokens.iter_mut().find(|token| is_word(token))
        {
            *first = capitalized(first).into_owned().into();
        }
    }
}
