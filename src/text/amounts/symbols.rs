//! Currency signs and unit symbols, with the words that may translate them.

use crate::text::characters::is_in_word;

#[derive(PartialEq)]
pub struct Symbol {
    /// With spaces between them.
    spellings: &'static str,
    /// How its names begin, in lower case and with commas between them.
    names: &'static str,
}

const fn symbol(spellings: &'static str, names: &'static str) -> Symbol {
    Symbol { spellings, names }
}

pub static CURRENCIES: [Symbol; 10] = [
    symbol("$ USD", "dollar,dólar,dolar,usd,peso"),
    symbol("€ EUR", "eur"),
    symbol("£ GBP", "pound,pfund,livre,libra,sterlin,gbp"),
    symbol("¥ JPY CNY", "yen,yuan,jpy,cny"),
    symbol("₹ INR", "rupee,rupie,roupie,inr"),
    symbol("₽ RUB", "rubl,rubel,roubl"),
    symbol("₩ KRW", "won,krw"),
    symbol("₺", "lira"),
    symbol("₴ UAH", "hryvn,uah"),
    symbol("CHF", "franc,frank,chf"),
];

static UNITS: &[Symbol] = &[
    symbol("%", "percent,per cent,per-cent,prozent,pour cent,pourcent,por ciento,procent,la sută"),
    symbol("‰", "per mil,promil"),
    symbol("°C ℃", "celsius,centigrade,degree,grad,degré"),
    symbol("°F ℉", "fahrenheit"),
    symbol("°", "degree,grad,degré"),
    symbol("µg μg mcg", "microgram,mikrogram"),
    symbol("mg", "milligram,miligram"),
    symbol("g", "gram"),
    symbol("kg", "kilo"),
    symbol("t", "ton"),
    symbol("lb lbs", "pound,pfund,livre"),
    symbol("oz", "ounce,unze,once"),
    symbol("nm", "nanom"),
    symbol("µm μm", "microm,mikrom,micron"),
    symbol("mm", "millim,milim"),
    symbol("cm", "centim,zentim"),
    // In English news, also a million.
    symbol("m", "meter,metre,mètre,metr,million,mio,milio"),
    symbol("km", "kilom"),
    symbol("ft", "feet,foot,fuß,pied"),
    symbol("m² m2 qm", "square m,sq,quadratm,mètres carrés"),
    symbol("km² km2", "square k,sq,quadratk,kilomètres carrés"),
    symbol("m³ m3", "cubic m,kubikm,mètres cubes"),
    symbol("ml", "millil,milil"),
    symbol("l", "liter,litr"),
    symbol("km/h kmh kph", "kilom,stundenkilom"),
    symbol("mph", "mile,meile"),
    symbol("ms", "millis,milis"),
    symbol("kB", "kilob,ko"),
    symbol("MB", "megab,mo"),
    symbol("GB", "gigab,go"),
    symbol("TB", "terab,to"),
    symbol("Hz", "hertz"),
    symbol("kHz", "kilohertz"),
    symbol("MHz", "megahertz"),
    symbol("GHz", "gigahertz"),
    symbol("V", "volt"),
    symbol("W", "watt"),
    symbol("kW", "kilowatt"),
    symbol("MW", "megawatt"),
    symbol("kWh", "kilowatt"),
    symbol("kcal", "calor,kalor,kilocal,kilokal"),
    symbol("mAh", ""),
    symbol("mA", ""),
    symbol("mV", ""),
    symbol("kV", ""),
    symbol("dB", "decib,dezib"),
    symbol("kJ", ""),
    symbol("hPa", ""),
    symbol("psi", ""),
    symbol("ppm", ""),
    symbol("mmol", ""),
    symbol("mmHg", ""),
    symbol("Mbit/s Mbps Mbit", "megabit"),
    symbol("px", "pixel"),
    symbol("dpi", ""),
];

/// The longest symbol that `text` starts with, and its length. Only a single letter must have
/// the right case.
pub fn at_start(text: &str) -> Option<(&'static Symbol, usize)> {
    let is_there = |spelling: &&str| {
        let Some((found, rest)) = text.split_at_checked(spelling.len()) else { return false };
        let goes_on = spelling.ends_with(is_in_word)
            && rest.starts_with(|next| is_in_word(next) || next == '\'' || next == '’');
        // "Ms" is a title, and "ma" a word.
        let is_exact = spelling.len() == 1 || ["ms", "mA"].contains(spelling);
        !goes_on && (found == *spelling || !is_exact && found.eq_ignore_ascii_case(spelling))
    };
    let all = CURRENCIES.iter().chain(UNITS);
    let found = all.flat_map(|symbol| {
        symbol.spellings.split(' ').filter(is_there).map(move |found| (symbol, found.len()))
    });
    found.max_by_key(|&(_, length)| length)
}

impl Symbol {
    pub fn is_currency(&self) -> bool {
        CURRENCIES.contains(self)
    }

    /// Whether a word of `text`, which is in lower case, names it.
    pub fn is_named_in(&self, text: &str) -> bool {
        self.names.split(',').filter(|name| !name.is_empty()).any(|name| {
            text.match_indices(name).any(|(at, _)| {
                // French has "Go" for "GB", which must be a whole word.
                let rest = &text[at + name.len()..];
                let is_short = name.len() == 2 && rest.starts_with(is_in_word);
                !text[..at].ends_with(char::is_alphabetic)
                    && !is_short
                    && !text[at..].starts_with("europ")
            })
        })
    }
}
