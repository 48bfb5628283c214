//! Languages as files name them: `de`, `EN-US`, `pt_BR`, `deu_Latn`, `German`.

/// ISO 639-1 without `id`, which in a header is far more often a number than Indonesian.
const CODES: &str = "af am ar as az be bg bn bo br bs ca cs cy da de dv el en eo es et eu fa ff \
    fi fo fr fy ga gd gl gu ha he hi hr ht hu hy ig is it ja jv ka kk km kn ko ku ky la lb lg ln \
    lo lt lv mg mi mk ml mn mr ms mt my nb ne nl nn no oc om or pa pl ps pt ro ru rw sd si sk sl \
    sn so sq sr st su sv sw ta te tg th ti tk tl tn tr tt ug uk ur uz vi wo xh yi yo zh zu";

/// A code, then other names for it.
const NAMES: &str = "ar ara arabic, bg bul bulgarian, bn ben bengali, ca cat catalan, \
    cs ces czech, cy cym welsh, da dan danish, de deu ger german deutsch allemand, el ell greek, \
    en eng english englisch anglais inglés, es spa spanish spanisch español, et est estonian, \
    fa fas persian, fi fin finnish, fr fra fre french französisch français, ga gle irish, \
    he heb hebrew, hi hin hindi, hr hrv croatian, hu hun hungarian, id ind indonesian, \
    is isl icelandic, it ita italian italienisch italiano, ja jpn japanese, ko kor korean, \
    lt lit lithuanian, lv lav latvian, ms msa malay, nl nld dutch nederlands, no nor norwegian, \
    pl pol polish polski, pt por portuguese português, ro ron romanian, ru rus russian русский, \
    sk slk slovak, sl slv slovenian, sr srp serbian, sv swe swedish svenska, sw swa swahili, \
    ta tam tamil, th tha thai, tr tur turkish, uk ukr ukrainian, ur urd urdu, \
    vi vie vietnamese, zh zho cmn chinese";

/// A name in a form that can be compared.
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct Language {
    primary: String,
    /// Region, script or nothing.
    variant: String,
    is_known: bool,
}

impl Language {
    pub fn new(name: &str) -> Self {
        let name = name.trim().to_lowercase().replace(" (", "-").replace(')', "").replace('_', "-");
        let (primary, variant) = name.split_once('-').unwrap_or((&name, ""));
        let mut rows = NAMES.split(", ").map(|row| row.split(' '));
        let row = rows.find(|row| row.clone().any(|known| known == primary));
        let code = row.and_then(|mut row| row.next());
        let is_known = code.is_some() && primary != "id" || CODES.split(' ').any(|c| c == primary);
        Self {
            primary: code.unwrap_or(primary).to_owned(),
            variant: variant.to_owned(),
            is_known: is_known && variant.len() <= 7 && variant != "id",
        }
    }

    pub fn is_known(&self) -> bool {
        self.is_known
    }

    /// `en` covers `en-US` and the reverse, but `en-GB` does not.
    pub fn covers(&self, other: &Self) -> bool {
        self.primary == other.primary
            && (self.variant == other.variant
                || self.variant.is_empty()
                || other.variant.is_empty())
    }

    /// The positions of those that are this very language or, failing that, that it covers.
    pub fn find_in<'a>(&self, offered: impl Iterator<Item = &'a Self> + Clone) -> Vec<usize> {
        let positions = |accept: &dyn Fn(&Self) -> bool| -> Vec<usize> {
            offered.clone().enumerate().filter(|(_, it)| accept(it)).map(|(at, _)| at).collect()
        };
        let exact = positions(&|other| other == self);
        if exact.is_empty() { positions(&|other| self.covers(other)) } else { exact }
    }
}

/// Whether `name` is the code or the name of a language that is commonly met.
pub fn is_language(name: &str) -> bool {
    Language::new(name).is_known
}

/// Whether `wanted` asks for a file's target as the source. `None` if the file has other
/// languages. A language that the file does not state fits any.
pub fn is_reversed(wanted: &[String; 2], stated: [Option<&str>; 2]) -> Option<bool> {
    let fits = |wanted: &str, stated: Option<&str>| {
        stated.is_none_or(|stated| Language::new(wanted).covers(&Language::new(stated)))
    };
    [false, true].into_iter().find(|&reversed| {
        let source = usize::from(reversed);
        fits(&wanted[0], stated[source]) && fits(&wanted[1], stated[1 - source])
    })
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn spellings_of_a_language_meet() {
        let covers = |a, b| Language::new(a).covers(&Language::new(b));
        assert!(
            covers("en", "EN-US") && covers("en_us", "English (US)") && covers("de", "deu_Latn")
        );
        assert!(!covers("pt-BR", "pt-PT") && !covers("de", "en"));
        assert!(!Language::new("id").is_known() && !Language::new("it is").is_known());
    }
}
