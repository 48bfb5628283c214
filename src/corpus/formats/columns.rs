//! Which two columns of a table, or fields of a record, are the source and the target.

use super::header;
use crate::corpus::language::Language;
use crate::{Error, Result, events};

const SOURCE_WORDS: [&str; 6] = ["source", "src", "original", "input", "msgid", "quelle"];
const TARGET_WORDS: [&str; 8] =
    ["target", "tgt", "trg", "translation", "output", "msgstr", "reference", "ziel"];
const TEXT_WORDS: [&str; 5] = ["text", "sentence", "sentences", "segment", "string"];

/// What is known of a table when its columns are chosen.
pub struct Columns<'a> {
    pub file: &'a str,
    /// Empty if there is no header.
    pub names: &'a [String],
    /// The first few rows. May be empty where there are names.
    pub rows: &'a [Vec<String>],
}

impl Columns<'_> {
    pub fn choose(&self, wanted: Option<&[String; 2]>) -> Result<[usize; 2]> {
        let Some(wanted) = wanted else { return self.evident() };
        let found = wanted.each_ref().map(|name| self.find(name));
        if let ([source], [target]) = (&found[0][..], &found[1][..])
            && source != target
        {
            return Ok([*source, *target]);
        }
        // `--langs de en` may also just say what the two sides are.
        let names_no_language = self.names.iter().all(|name| !language_of(name).is_known());
        let are_languages = wanted.iter().all(|name| Language::new(name).is_known());
        if found.iter().all(Vec::is_empty) && names_no_language && are_languages {
            return self.evident().map(|columns| self.order_by_file_name(columns, wanted));
        }
        Err(self.refusal(&format!("has no two columns {} and {}", wanted[0], wanted[1])))
    }

    fn width(&self) -> usize {
        self.rows.iter().map(Vec::len).max().unwrap_or(0).max(self.names.len())
    }

    fn find(&self, wanted: &str) -> Vec<usize> {
        let same = |name: &String| name.trim().to_lowercase() == wanted.to_lowercase();
        if let Some(column) = self.names.iter().position(same) {
            return vec![column];
        }
        if let Ok(number) = wanted.parse::<usize>() {
            return number.checked_sub(1).filter(|&at| at < self.width()).into_iter().collect();
        }
        let languages: Vec<_> = self.names.iter().map(|name| language_of(name)).collect();
        Language::new(wanted).find_in(languages.iter())
    }

    fn evident(&self) -> Result<[usize; 2]> {
        let two = |columns: Vec<usize>| <[usize; 2]>::try_from(columns).ok();
        let of_text = || two((0..self.width()).filter(|&at| self.holds_text(at)).collect());
        let chosen = by_role(self.names)
            .or_else(|| {
                two(language_columns(self.names)
                    .into_iter()
                    .filter(|&at| self.holds_text(at))
                    .collect())
            })
            .or_else(|| header::sides(self.names))
            .or_else(|| (self.width() == 2).then_some([0, 1]))
            .or_else(of_text)
            .ok_or_else(|| {
                self.refusal("does not say which columns are the source and the target")
            })?;
        if self.width() > 2 || !self.names.is_empty() && by_role(self.names).is_none() {
            let [source, target] = chosen.map(|column| self.label(column));
            let file = self.file;
            events::note(format_args!(
                "{file}: the source is {source} and the target is {target} (--langs overrules this)"
            ));
        }
        Ok(chosen)
    }

    fn order_by_file_name(&self, [first, second]: [usize; 2], wanted: &[String; 2]) -> [usize; 2] {
        let is_reversed = by_role(self.names).is_none() && is_named_in_reverse(self.file, wanted);
        let chosen = if is_reversed { [second, first] } else { [first, second] };
        events::note(format_args!(
            "{} does not name its languages: taking {} as {} (--langs {} {} is the other way)",
            self.file,
            self.label(chosen[0]),
            wanted[0],
            chosen[1] + 1,
            chosen[0] + 1
        ));
        chosen
    }

    /// Not empty, a number, a key, a link, a licence, or one value throughout.
    fn holds_text(&self, column: usize) -> bool {
        if self.rows.is_empty() {
            return self.names[column].to_lowercase().rsplit('_').next() != Some("id");
        }
        let cells = self.rows.iter().filter_map(|row| row.get(column)).map(|cell| cell.trim());
        let cells: Vec<_> = cells.filter(|cell| !cell.is_empty()).collect();
        let is_text = |cell: &&str| {
            let is_key = cell.is_ascii()
                && !cell.contains(' ')
                && cell.contains(|c: char| c.is_ascii_digit() || c == '_' || c == '/');
            cell.contains(char::is_alphabetic) && !is_key && !cell.starts_with("CC-BY")
        };
        let is_constant = cells.len() > 2 && cells.iter().all(|cell| *cell == cells[0]);
        cells.iter().any(is_text) && !is_constant
    }

    fn label(&self, column: usize) -> String {
        match self.names.get(column).map(|name| name.trim()) {
            None | Some("") => format!("column {}", column + 1),
            Some(name) => format!("{name:?}"),
        }
    }

    fn refusal(&self, cause: &str) -> Error {
        let mut error = Error::new(format!("{} {cause}", self.file));
        let shown = if self.names.is_empty() { self.rows.first() } else { None };
        for (column, cell) in shown.map_or(self.names, |row| row).iter().enumerate().take(40) {
            let cell: String = cell.chars().take(50).collect();
            error = error.remedy(format_args!("column {}: {cell}", column + 1));
        }
        error.remedy("choose two by name or number with --langs SRC TGT")
    }
}

/// `train.de-en.tsv` has German first, whichever direction is asked for.
pub fn is_named_in_reverse(file: &str, wanted: &[String; 2]) -> bool {
    let name = file.rsplit(['/', '\\']).next().unwrap_or_default().to_lowercase();
    let words: Vec<_> = name.split(['.', '-', '_']).collect();
    words.windows(2).any(|two| two == [wanted[1].to_lowercase(), wanted[0].to_lowercase()])
}

/// Whether a row reads as the names of two sides, rather than as a sentence and its translation.
pub fn is_header(row: &[String], wanted: Option<&[String; 2]>) -> bool {
    let has = |name: &String| {
        name.parse::<usize>().is_err() && row.iter().any(|c| c.trim().eq_ignore_ascii_case(name))
    };
    let languages: Vec<_> = language_columns(row).iter().map(|&at| language_of(&row[at])).collect();
    let is_generic = |cell: &&String| {
        let cell = cell.trim().to_lowercase();
        let stem = cell.trim_end_matches(|c: char| c.is_ascii_digit() || c == '_' || c == ' ');
        stem.len() < cell.len() && TEXT_WORDS.contains(&stem)
    };
    wanted.is_some_and(|wanted| wanted.iter().all(has))
        || by_role(row).is_some()
        || languages.iter().any(|language| *language != languages[0])
        || row.iter().filter(is_generic).count() >= 2
}

fn by_role(names: &[String]) -> Option<[usize; 2]> {
    let only = |role: &[&str]| {
        let has_role = |at: &usize| {
            let name = without_text_word(&names[*at]);
            // "Source (en)" counts, "source_id" and "source_lang" do not.
            let (word, rest) = name.split_once([' ', '_', '-']).unwrap_or((&name, ""));
            role.contains(&word)
                && (rest.is_empty() || Language::new(rest.trim_matches(['(', ')'])).is_known())
        };
        let columns: Vec<_> = (0..names.len()).filter(has_role).collect();
        (columns.len() == 1).then(|| columns[0])
    };
    // Beside two languages, a column called "source" says where the text came from.
    let [source, target] = [only(&SOURCE_WORDS)?, only(&TARGET_WORDS)?];
    (language_columns(names).len() < 2).then_some([source, target])
}

fn language_columns(names: &[String]) -> Vec<usize> {
    (0..names.len()).filter(|&at| language_of(&names[at]).is_known()).collect()
}

pub(super) fn language_of(name: &str) -> Language {
    let name = without_text_word(name);
    match name.split_once([' ', '_', '-']) {
        Some((role, rest)) if SOURCE_WORDS.contains(&role) || TARGET_WORDS.contains(&role) => {
            Language::new(rest.trim_matches(['(', ')']))
        }
        _ => Language::new(&name),
    }
}

/// `text_en` and `EN sentence` give `en`.
fn without_text_word(name: &str) -> String {
    let name = name.trim().to_lowercase();
    let strip = |word: &&str| name.strip_prefix(word).or_else(|| name.strip_suffix(word));
    let rest = TEXT_WORDS.iter().filter_map(strip).min_by_key(|rest| rest.len());
    rest.unwrap_or(&name).trim_matches([' ', '_', '-', '.']).to_owned()
}
