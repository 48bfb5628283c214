//! Headers beyond the usual `source,target` and `en,de`: told by their words in several
//! languages, and by how they differ from the rows below.

use unicode_script::Script;

use super::columns::language_of;
use super::rows::Row;
use crate::corpus::language::Language;
use crate::corpus::words;

const SOURCE_WORDS: &str = "source src original orig input from quelle quell ausgangs ausgang \
    origine originale origen fuente origem fonte sorgente bron källa źródło oryginał zdroj \
    kaynak оригинал исходный исходник источник 原文 源文 源语言 源 원문 المصدر nguồn";
const TARGET_WORDS: &str = "target tgt trg translation translations translated output to reference \
    ref ziel übersetzung übersetzt cible traduction traduit destino traducción traducido tradução \
    traduzione doel vertaling översättning tłumaczenie překlad çeviri hedef перевод переклад \
    译文 譯文 訳文 翻译 翻譯 翻訳 目标语言 目标 번역 번역문 الترجمة dịch";
const TEXT_WORDS: &str = "text sentence sentences segment string phrase language lang satz sprache \
    texte langue texto frase testo tekst текст 文本 句子";
/// Languages by names that `Language` does not know.
const LANGUAGE_WORDS: &str = "中文 汉语 英文 英语 英語 日本語 日语 日文 中国語 德语 法语 한국어 영어 \
    английский немецкий alemán francés inglese tedesco inglês engels duits türkçe čeština suomi";
/// Short pairs with which a corpus may well begin.
const UTTERANCES: &str = "yes no hello hi hey thanks thank please sorry okay ok welcome goodbye bye \
    good help stop go cheers introduction preface foreword contents chapter";

const LONGEST_LABEL: usize = 40;
const MOST_LABEL_WORDS: usize = 3;

/// What the name of a column says of it.
#[derive(PartialEq)]
enum Meaning {
    Source,
    Target,
    Text,
    Language(Language),
}

/// The columns that `names` call the source and the target. Beside `translation`, `text` is the source.
pub fn sides(names: &[String]) -> Option<[usize; 2]> {
    let only = |wanted: Meaning| {
        let mut found =
            (0..names.len()).filter(|&at| meaning(&names[at]).as_ref() == Some(&wanted));
        found.next().filter(|_| found.next().is_none())
    };
    Some([only(Meaning::Source).or_else(|| only(Meaning::Text))?, only(Meaning::Target)?])
}

/// Whether `first` names the columns of the rows `below`.
pub fn heads(first: &Row, below: &[Row]) -> bool {
    let columns: Vec<_> = (first.cells.iter().enumerate())
        .map(|(at, name)| Column::new(name, at, below))
        .filter(|column| !column.name.is_empty())
        .collect();
    if columns.len() < 2 || !columns.iter().all(|column| is_label(column.name)) {
        return false;
    }
    let meanings: Vec<_> = columns.iter().filter_map(|column| meaning(column.name)).collect();
    // Two cells that mean the same, as "Quelle" and "source" do, are a pair.
    if meanings.len() >= 2 {
        return meanings.iter().any(|meaning| *meaning != meanings[0])
            || columns.iter().all(Column::is_identifier_above_words);
    }
    let texts: Vec<_> = columns.iter().filter(|column| column.has_words()).collect();
    if texts.len() < 2 || texts[0].name.to_lowercase() == texts[1].name.to_lowercase() {
        return false;
    }
    let is_in_one_script = texts.iter().all(|column| column.script() == texts[0].script());
    let stands_out = texts.iter().all(|column| column.holds_sentences(meanings.len()))
        && !texts.iter().any(|column| column.is_utterance())
        && (meanings.len() == 1 || !may_be_a_pair(texts[0], texts[1]));
    texts.iter().all(|column| column.is_identifier_above_words())
        || is_in_one_script && (stands_out || texts.iter().any(|it| it.is_in_another_script()))
}

/// Whether two bare labels show any sign of being text of their columns.
fn may_be_a_pair(first: &Column, second: &Column) -> bool {
    let [one, other] = [first, second].map(|column| column.name.to_lowercase());
    // "Column 1" and "Column 2" look alike too.
    let are_cognates =
        !share_a_word(&one, &other) && strsim::normalized_levenshtein(&one, &other) > 0.5;
    are_cognates
        || first.name_recurs() && second.name_recurs()
        || [one, other].iter().any(|name| name.split_whitespace().count() == MOST_LABEL_WORDS)
}

fn share_a_word(first: &str, second: &str) -> bool {
    let (first, second) = (first.to_lowercase(), second.to_lowercase());
    words::split(&first).any(|word| words::split(&second).any(|other| other == word))
}

struct Column<'a> {
    name: &'a str,
    /// Those below it that are not blank.
    cells: Vec<&'a str>,
}

impl<'a> Column<'a> {
    fn new(name: &'a str, at: usize, below: &'a [Row]) -> Self {
        let cells = below.iter().filter_map(|row| row.cells.get(at)).map(|cell| cell.trim());
        Self { name: name.trim(), cells: cells.filter(|cell| !cell.is_empty()).collect() }
    }

    fn count(&self, is_counted: impl Fn(&str) -> bool) -> usize {
        self.cells.iter().filter(|cell| is_counted(cell)).count()
    }

    fn has_words(&self) -> bool {
        self.count(|cell| cell.contains(char::is_alphabetic)) * 2 > self.cells.len()
    }

    fn script(&self) -> Option<Script> {
        words::main_script(self.name)
    }

    fn is_in_another_script(&self) -> bool {
        self.cells.len() >= 2 && self.count(|cell| words::main_script(cell) == self.script()) == 0
    }

    fn is_identifier_above_words(&self) -> bool {
        is_identifier(self.name) && self.count(is_identifier) == 0
    }

    /// Whether nothing below looks like a label. A name that is known needs less to go on.
    fn holds_sentences(&self, known_names: usize) -> bool {
        self.cells.len() + known_names >= 2 && self.count(is_label) * 50 <= self.cells.len()
    }

    fn name_recurs(&self) -> bool {
        self.count(|cell| share_a_word(cell, self.name)) > 0
    }

    fn is_utterance(&self) -> bool {
        share_a_word(self.name, UTTERANCES)
    }
}

/// A few words with none of the punctuation of a sentence.
fn is_label(cell: &str) -> bool {
    let is_allowed = |c: char| words::is_in_word(c) || " _-/()[]#:.".contains(c);
    cell.chars().count() <= LONGEST_LABEL
        && words::count(cell) <= MOST_LABEL_WORDS
        && cell.chars().all(is_allowed)
        && !cell.ends_with('.')
}

/// Such as `lang_a`, `col1` or `srcText`.
fn is_identifier(cell: &str) -> bool {
    let has_hump = |two: &[u8]| two[0].is_ascii_lowercase() && two[1].is_ascii_uppercase();
    cell.starts_with(|c: char| c.is_ascii_alphabetic())
        && cell.chars().all(|c| c.is_ascii_alphanumeric() || c == '_')
        && (cell.contains(|c: char| c == '_' || c.is_ascii_digit())
            || cell.as_bytes().windows(2).any(has_hump))
}

fn meaning(name: &str) -> Option<Meaning> {
    let name = name.trim().to_lowercase();
    let language = language_of(&name);
    // Beside a word for a side or another language, `id` is a header whichever it means.
    if language.is_known() || name == "id" || is_among(&name, LANGUAGE_WORDS) {
        return Some(Meaning::Language(language));
    }
    // "Zieltext" and "texte cible" come down to one word.
    let without_text = |word: &'_ str| {
        let stem = TEXT_WORDS.split_whitespace().find_map(|text| word.strip_suffix(text));
        stem.unwrap_or(word).to_owned()
    };
    let parts = name.split([' ', '_', '-', '.', '(', ')', ':']).filter(|part| !part.is_empty());
    let rest: Vec<_> = parts.map(without_text).collect();
    match rest.iter().filter(|word| !word.is_empty()).collect::<Vec<_>>()[..] {
        [] if !rest.is_empty() => Some(Meaning::Text),
        [word] if is_among(word, SOURCE_WORDS) => Some(Meaning::Source),
        [word] if is_among(word, TARGET_WORDS) => Some(Meaning::Target),
        _ => None,
    }
}

fn is_among(word: &str, list: &str) -> bool {
    list.split_whitespace().any(|known| known == word)
}
