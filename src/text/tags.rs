//! Target-language tags (Johnson et al. 2017), spelled as OPUS-MT spells them: `>>de<< ` in
//! front of a source sentence asks a multilingual model for German.

use super::language_codes;
use crate::{Error, Result};

/// `sentence` with the tag that asks for `language`.
pub fn tagged(language: &str, sentence: &str) -> String {
    format!("{} {sentence}", tag(language))
}

pub fn tag(language: &str) -> String {
    format!(">>{language}<<")
}

/// Whether a tag can hold it.
pub fn is_language(name: &str) -> bool {
    name.starts_with(char::is_alphanumeric)
        && name.chars().all(|next| next.is_alphanumeric() || "_-".contains(next))
}

/// The language of the tag that `line` starts with, and what follows that tag and its space.
pub fn split(line: &str) -> Option<(&str, &str)> {
    let (language, rest) = line.strip_prefix(">>")?.split_once("<<")?;
    is_language(language).then(|| (language, rest.strip_prefix(' ').unwrap_or(rest)))
}

/// The languages that a model can be asked for, and the one for lines that have no tag.
#[derive(Clone, Copy)]
pub struct Choice<'a> {
    known: &'a [String],
    default: Option<&'a str>,
    /// For a model that a phrase can tell its task: whether it has been given one.
    has_phrase: Option<bool>,
}

impl<'a> Choice<'a> {
    /// `known` is empty for a model that takes no tags.
    pub fn new(known: &'a [String], wanted: Option<&'a str>) -> Result<Self> {
        Self::with_phrase(known, wanted, None)
    }

    /// `has_phrase` is for a model that needs no language once a phrase tells it its task.
    pub fn with_phrase(
        known: &'a [String],
        wanted: Option<&'a str>,
        has_phrase: Option<bool>,
    ) -> Result<Self> {
        let only = if let [only] = known { Some(only.as_str()) } else { None };
        let choice = Self { known, default: only, has_phrase };
        match wanted {
            Some(wanted) if known.is_empty() => Err(Error::usage(format!(
                "--to {wanted} was given, but this model has no target languages to choose from"
            ))
            .remedy("leave --to out: it is for multilingual models")),
            Some(wanted) => Ok(Self { default: Some(choice.find(wanted)?), ..choice }),
            None => Ok(choice),
        }
    }

    /// The language for lines that have no tag.
    pub fn default_language(&self) -> Option<&'a str> {
        self.default
    }

    /// The language that `line` is to be translated into, and the line without its tag. To a
    /// model that takes no tags, a tag is text like any other.
    pub fn read<'l>(&self, line: &'l str) -> Result<(Option<&'l str>, &'l str)>
    where
        'a: 'l,
    {
        let start = || line.chars().take(40).collect::<String>();
        match split(line.trim_start()) {
            _ if self.known.is_empty() => Ok((None, line)),
            Some((language, rest)) => match self.find(language) {
                Ok(language) => Ok((Some(language), rest)),
                Err(error) => {
                    Err(error.remedy(format!("the tag is in the line that starts {:?}", start())))
                }
            },
            None if self.has_phrase == Some(true) => Ok((self.default, line)),
            None if self.default.is_some() || !line.contains(char::is_alphabetic) => {
                Ok((self.default, line))
            }
            None => Err(Error::usage(format!("no target language was chosen for {:?}", start()))
                .remedy(format!(
                    "pass --to LANG, or start each line with a tag such as {}",
                    tag(&self.known[0])
                ))
                .remedy(self.listed())),
        }
    }

    /// The model's own code for `language`.
    fn find(&self, language: &str) -> Result<&'a str> {
        language_codes::find(language, self.known).ok_or_else(|| {
            Error::usage(format!("this model does not translate into {language:?}"))
                .remedy(self.listed())
        })
    }

    fn listed(&self) -> String {
        let other = self.has_phrase.map_or("", |_| "; --prefix gives it any other task phrase");
        format!("the model's target languages are: {}{other}", self.known.join(", "))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_tag_outranks_the_default_and_wrong_choices_are_listed() {
        let known = ["de".to_owned(), "zh_Hans".to_owned()];
        let german = Choice::new(&known, Some("de")).unwrap();
        assert_eq!(german.read("a dog").unwrap(), (Some("de"), "a dog"));
        assert_eq!(german.read(">>zh_Hans<< a dog").unwrap(), (Some("zh_Hans"), "a dog"));
        assert_eq!(german.read(">>a dog<<").unwrap(), (Some("de"), ">>a dog<<"));
        let undecided = Choice::new(&known, None).unwrap();
        assert_eq!(undecided.read("").unwrap(), (None, ""));
        for error in [
            undecided.read("a dog").err(),
            german.read(">>fr<< a dog").err(),
            Choice::new(&known, Some("fr")).err(),
        ] {
            assert!(error.unwrap().to_string().contains("de, zh_Hans"));
        }
        assert_eq!(Choice::new(&[], None).unwrap().read(">>de<< a").unwrap(), (None, ">>de<< a"));
        assert!(Choice::new(&[], Some("de")).is_err());
    }
}
