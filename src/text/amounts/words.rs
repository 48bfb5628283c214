//! Numbers that are written as words, in English, German, French, Spanish, Italian, Portuguese,
//! Dutch and Romanian. In any other language a model is asked again, and then gives digits.

use std::sync::LazyLock;

use rustc_hash::FxHashMap;

const NUMBERS: [(u64, &str); 33] = [
    (0, "zero null zéro cero nul nil"),
    (1, "one first once ein eins erst un une premier première uno una primer primo uma een unu"),
    (
        2,
        "two second twice both double zwei zweit beide deux dos segundo due dois duas twee doi două",
    ),
    (3, "three third drei dritt trois tres tercer tre três drie trei"),
    (4, "four vier quatre quatr cuatro quattro quatro patru"),
    (5, "five fifth fünf cinq cinqu cinco cinque vijf cinci"),
    (6, "six sechs seis sei zes șase"),
    (7, "seven sieben siebt sept siete sette sete zeven șapte"),
    (8, "eight eighth acht huit ocho otto oito opt"),
    (9, "nine ninth neun neuf nueve nove negen nouă"),
    (10, "ten zehn dix diez dieci dez tien zece"),
    (11, "eleven elf onze undici"),
    (12, "twelve twelfth dozen zwölf dutzend douze doce dodici doze twaalf"),
    (13, "thirteen dreizehn treize trece tredici"),
    (14, "fourteen vierzehn quatorze catorce"),
    (15, "fifteen fünfzehn quinze quince"),
    (16, "sixteen sechzehn seize"),
    (17, "seventeen siebzehn"),
    (18, "eighteen achtzehn"),
    (19, "nineteen neunzehn"),
    (20, "twenty twentie zwanzig vingt veinte venti vinte twintig"),
    (30, "thirty thirtie dreißig dreissig trente treinta trenta trinta dertig"),
    (40, "forty fortie vierzig quarante cuarenta quaranta veertig"),
    (50, "fifty fiftie fünfzig cinquante cincuenta cinquanta vijftig"),
    (60, "sixty sixtie sechzig soixante sesenta sessanta zestig"),
    (70, "seventy seventie siebzig setenta settanta zeventig"),
    (80, "eighty eightie achtzig ochenta ottanta tachtig"),
    (90, "ninety ninetie neunzig noventa novanta negentig"),
    (100, "hundred hundert cent cien ciento cento cem honderd"),
    (1000, "thousand tausend mille duizend mii"),
    (1_000_000, "million mio millón millones milione milioni miljoen milioane"),
    (1_000_000_000, "billion bn milliard mrd miliardi miljard miliarde"),
    (1_000_000_000_000, "trillion"),
];

/// What may follow a number in a word: "fourth", "dritten", "zweimal", "dreijährigen".
const ENDINGS: &str =
    "s th ths e en er es em ern n t te ten ter tes tem ste sten ster mal fach ième";
const COMPOUNDS: [&str; 6] = ["jähr", "täg", "stünd", "monat", "wöch", "minüt"];

const MONTHS: [&str; 12] = [
    "january januar jänner janvier enero gennaio janeiro ianuarie",
    "february februar février febrero febbraio fevereiro februarie",
    "march märz mars marzo março maart martie",
    "april avril abril aprile aprilie",
    "may mai mayo maggio maio mei",
    "june juni juin junio giugno junho iunie",
    "july juli juillet julio luglio julho iulie",
    "august août agosto augustus",
    "september septembre septiembre settembre setembro septembrie",
    "october oktober octobre octubre ottobre outubro octombrie",
    "november novembre noviembre novembro noiembrie",
    "december dezember décembre diciembre dicembre dezembro decembrie",
];

static VALUES: LazyLock<FxHashMap<&str, u64>> = LazyLock::new(|| {
    NUMBERS
        .iter()
        .flat_map(|&(value, words)| words.split(' ').map(move |word| (word, value)))
        .collect()
});

fn words_of(text: &str) -> impl Iterator<Item = &str> {
    text.split(|next: char| !next.is_alphabetic()).filter(|word| !word.is_empty())
}

/// The numbers that the words of `text`, which is in lower case, spell.
pub fn numbers(text: &str) -> Vec<u64> {
    let (mut numbers, mut open) = (Vec::new(), None);
    for word in words_of(text) {
        match (parts(word), open) {
            (None, _) if ["and", "et", "y"].contains(&word) && open.is_some() => {}
            (None, _) => numbers.extend(open.take()),
            (Some(parts), _) => {
                for (index, part) in parts.into_iter().enumerate() {
                    let longer = open.and_then(|number| followed_by(number, part, index > 0));
                    // In "five million", the five may be the source's "5".
                    numbers.extend(open.filter(|_| longer.is_none() || part >= 1000));
                    open = longer.or(Some(part));
                }
            }
        }
    }
    numbers.extend(open);
    numbers
}

/// The number that `part` makes of what stands before it, if they belong together.
fn followed_by(number: u64, part: u64, is_same_word: bool) -> Option<u64> {
    let below = |unit: u64| number % unit;
    match part {
        100.. if below(part) > 0 => {
            (number - below(part)).checked_add(below(part).checked_mul(part)?)
        }
        20 if number == 4 && !is_same_word => Some(80),
        1..100 if number >= 100 && below(100) == 0 => number.checked_add(part),
        1..10 if below(100) >= 10 && below(10) == 0 => number.checked_add(part),
        10..20 if [60, 80].contains(&below(100)) => number.checked_add(part),
        20..100 if is_same_word && below(100) < 10 => number.checked_add(part),
        _ => None,
    }
}

/// The numbers that make up a word such as "zweihundertfünfundzwanzig", if nothing else does.
fn parts(mut word: &str) -> Option<Vec<u64>> {
    const LONGEST_PART: usize = 12;
    let mut parts = Vec::new();
    loop {
        let mut ends = (1..=word.len().min(LONGEST_PART)).rev();
        let (value, end) = ends.find_map(|end| Some((*VALUES.get(word.get(..end)?)?, end)))?;
        parts.push(value);
        word = &word[end..];
        if word.is_empty()
            || ENDINGS.split(' ').any(|ending| ending == word)
            || COMPOUNDS.iter().any(|stem| word.starts_with(stem))
        {
            return Some(parts);
        }
        word = word.strip_prefix("und").or_else(|| word.strip_prefix("en")).unwrap_or(word);
    }
}

/// Whether `text`, which is in lower case, names the month of this number, in full or in short.
pub fn names_month(text: &str, month: usize) -> bool {
    let names = month.checked_sub(1).and_then(|index| MONTHS.get(index));
    let is_name =
        |word: &str| names.is_some_and(|names| names.split(' ').any(|name| name.starts_with(word)));
    words_of(text).any(|word| word.len() >= 3 && is_name(word))
}

/// Whether `text`, which is in lower case, has one of the words in `list`.
pub fn has_any(text: &str, list: &[&str]) -> bool {
    words_of(text).any(|word| list.contains(&word))
}
