//! The words of the grammar. Each list starts with its commonest.

#[derive(Clone, Copy, PartialEq)]
pub enum Gender {
    Masculine,
    Feminine,
    Neuter,
}

#[derive(Clone, Copy, PartialEq)]
pub enum Case {
    Nominative,
    Accusative,
    Dative,
}

use Case::{Accusative, Dative};
use Gender::{Feminine, Masculine, Neuter};

/// English and German, each as singular and plural.
pub struct Noun(pub [&'static str; 2], pub [&'static str; 2], pub Gender);

pub const BEINGS: &[Noun] = &[
    Noun(["man", "men"], ["Mann", "Männer"], Masculine),
    Noun(["woman", "women"], ["Frau", "Frauen"], Feminine),
    Noun(["child", "children"], ["Kind", "Kinder"], Neuter),
    Noun(["dog", "dogs"], ["Hund", "Hunde"], Masculine),
    Noun(["cat", "cats"], ["Katze", "Katzen"], Feminine),
    Noun(["girl", "girls"], ["Mädchen", "Mädchen"], Neuter),
    Noun(["teacher", "teachers"], ["Lehrer", "Lehrer"], Masculine),
    Noun(["sister", "sisters"], ["Schwester", "Schwestern"], Feminine),
    Noun(["horse", "horses"], ["Pferd", "Pferde"], Neuter),
    Noun(["friend", "friends"], ["Freund", "Freunde"], Masculine),
    Noun(["aunt", "aunts"], ["Tante", "Tanten"], Feminine),
    Noun(["doctor", "doctors"], ["Arzt", "Ärzte"], Masculine),
    Noun(["daughter", "daughters"], ["Tochter", "Töchter"], Feminine),
    Noun(["guest", "guests"], ["Gast", "Gäste"], Masculine),
    Noun(["sheep", "sheep"], ["Schaf", "Schafe"], Neuter),
    Noun(["queen", "queens"], ["Königin", "Königinnen"], Feminine),
    Noun(["baker", "bakers"], ["Bäcker", "Bäcker"], Masculine),
    Noun(["ghost", "ghosts"], ["Gespenst", "Gespenster"], Neuter),
];

pub const THINGS: &[Noun] = &[
    Noun(["book", "books"], ["Buch", "Bücher"], Neuter),
    Noun(["letter", "letters"], ["Brief", "Briefe"], Masculine),
    Noun(["bag", "bags"], ["Tasche", "Taschen"], Feminine),
    Noun(["ball", "balls"], ["Ball", "Bälle"], Masculine),
    Noun(["picture", "pictures"], ["Bild", "Bilder"], Neuter),
    Noun(["bottle", "bottles"], ["Flasche", "Flaschen"], Feminine),
    Noun(["key", "keys"], ["Schlüssel", "Schlüssel"], Masculine),
    Noun(["parcel", "parcels"], ["Paket", "Pakete"], Neuter),
    Noun(["lamp", "lamps"], ["Lampe", "Lampen"], Feminine),
    Noun(["chair", "chairs"], ["Stuhl", "Stühle"], Masculine),
    Noun(["bicycle", "bicycles"], ["Fahrrad", "Fahrräder"], Neuter),
    Noun(["newspaper", "newspapers"], ["Zeitung", "Zeitungen"], Feminine),
    Noun(["suitcase", "suitcases"], ["Koffer", "Koffer"], Masculine),
    Noun(["shirt", "shirts"], ["Hemd", "Hemden"], Neuter),
    Noun(["violin", "violins"], ["Geige", "Geigen"], Feminine),
    Noun(["umbrella", "umbrellas"], ["Schirm", "Schirme"], Masculine),
];

pub const PLACES: &[Noun] = &[
    Noun(["garden", "gardens"], ["Garten", "Gärten"], Masculine),
    Noun(["house", "houses"], ["Haus", "Häuser"], Neuter),
    Noun(["school", "schools"], ["Schule", "Schulen"], Feminine),
    Noun(["forest", "forests"], ["Wald", "Wälder"], Masculine),
    Noun(["church", "churches"], ["Kirche", "Kirchen"], Feminine),
    Noun(["village", "villages"], ["Dorf", "Dörfer"], Neuter),
    Noun(["tower", "towers"], ["Turm", "Türme"], Masculine),
    Noun(["mill", "mills"], ["Mühle", "Mühlen"], Feminine),
];

pub struct Verb {
    /// The third person singular, and the plural, which is also the infinitive.
    pub english: [&'static str; 2],
    pub german: [&'static str; 2],
    /// Empty unless the verb is separable.
    pub prefix: &'static str,
    pub case: Case,
    pub objects: &'static [Noun],
}

const fn verb(
    english: [&'static str; 2],
    [prefix, singular, plural]: [&'static str; 3],
    (case, objects): (Case, &'static [Noun]),
) -> Verb {
    Verb { english, german: [singular, plural], prefix, case, objects }
}

const SOMEONE: (Case, &[Noun]) = (Accusative, BEINGS);
const TO_SOMEONE: (Case, &[Noun]) = (Dative, BEINGS);
const SOMETHING: (Case, &[Noun]) = (Accusative, THINGS);

pub const VERBS: &[Verb] = &[
    verb(["sees", "see"], ["", "sieht", "sehen"], SOMEONE),
    verb(["picks up", "pick up"], ["auf", "hebt", "heben"], SOMETHING),
    verb(["helps", "help"], ["", "hilft", "helfen"], TO_SOMEONE),
    verb(["calls", "call"], ["an", "ruft", "rufen"], SOMEONE),
    verb(["buys", "buy"], ["", "kauft", "kaufen"], SOMETHING),
    verb(["listens to", "listen to"], ["zu", "hört", "hören"], TO_SOMEONE),
    verb(["finds", "find"], ["", "findet", "finden"], SOMETHING),
    verb(["invites", "invite"], ["ein", "lädt", "laden"], SOMEONE),
    verb(["follows", "follow"], ["", "folgt", "folgen"], TO_SOMEONE),
    verb(["throws away", "throw away"], ["weg", "wirft", "werfen"], SOMETHING),
    verb(["carries", "carry"], ["", "trägt", "tragen"], SOMETHING),
    verb(["wakes", "wake"], ["auf", "weckt", "wecken"], SOMEONE),
    verb(["thanks", "thank"], ["", "dankt", "danken"], TO_SOMEONE),
    verb(["unpacks", "unpack"], ["aus", "packt", "packen"], SOMETHING),
    verb(["visits", "visit"], ["", "besucht", "besuchen"], SOMEONE),
    verb(["agrees with", "agree with"], ["zu", "stimmt", "stimmen"], TO_SOMEONE),
    verb(["hides", "hide"], ["", "versteckt", "verstecken"], SOMETHING),
    verb(["returns", "return"], ["zurück", "gibt", "geben"], SOMETHING),
];

/// As the forms of a [`Verb`].
pub const MODALS: &[[[&str; 2]; 2]] = &[
    [["wants to", "want to"], ["will", "wollen"]],
    [["must", "must"], ["muss", "müssen"]],
    [["can", "can"], ["kann", "können"]],
];

pub const ADJECTIVES: &[[&str; 2]] = &[
    ["small", "klein"],
    ["old", "alt"],
    ["big", "groß"],
    ["new", "neu"],
    ["beautiful", "schön"],
    ["good", "gut"],
    ["strange", "seltsam"],
    ["famous", "berühmt"],
    ["ugly", "hässlich"],
    ["important", "wichtig"],
];

/// All of them take the dative.
pub const PREPOSITIONS: &[[&str; 2]] =
    &[["in", "in"], ["behind", "hinter"], ["in front of", "vor"], ["next to", "neben"]];

pub const ADVERBS: &[[&str; 2]] =
    &[["today", "heute"], ["sometimes", "manchmal"], ["perhaps", "vielleicht"], ["now", "jetzt"]];

pub const CONJUNCTIONS: &[[&str; 2]] =
    &[["because", "weil"], ["if", "wenn"], ["although", "obwohl"], ["before", "bevor"]];
