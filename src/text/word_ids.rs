//! Numbers for the words of text that is tokenised already.

use rustc_hash::FxHashMap;

/// Gives ids in the order in which words first appear.
#[derive(Default)]
pub struct WordIds {
    words: Vec<String>,
    ids: FxHashMap<String, u32>,
}

impl WordIds {
    pub fn intern(&mut self, word: &str) -> u32 {
        self.get(word).unwrap_or_else(|| {
            let id = self.words.len() as u32;
            self.words.push(word.to_owned());
            self.ids.insert(word.to_owned(), id);
            id
        })
    }

    /// A no-break space stays inside its word, as it does in fast_align and KenLM.
    pub fn intern_line(&mut self, line: &str) -> Vec<u32> {
        let mut ids: Vec<u32> =
            line.split_ascii_whitespace().map(|word| self.intern(word)).collect();
        ids.shrink_to_fit();
        ids
    }

    pub fn get(&self, word: &str) -> Option<u32> {
        self.ids.get(word).copied()
    }

    /// The spelling of every id.
    pub fn words(&self) -> &[String] {
        &self.words
    }
}
