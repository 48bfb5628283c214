use super::check::Verdict;
use super::*;

#[test]
fn an_amount_has_its_sign_and_its_symbol() {
    for marked in [
        "Es sind |-12 °C|, |+3|, |2,5 mg|, |1 250 300 €| und |20,- €|.",
        "|$5| to |US$ 10|, in |€|, |5| |$10|, |50%|, |80 km/h|, |3| men, |10| -|12|, COVID-|19|",
        "Am |14.03.2027| um |14:30|, |0171 2345 67|, |A320|, |4K|, die |80|er, |1990|s, |2| l'an",
    ] {
        let text = marked.replace('|', "");
        let found: Vec<_> = find(&text).into_iter().map(|amount| &text[amount.range]).collect();
        assert_eq!(found, marked.split('|').skip(1).step_by(2).collect::<Vec<_>>());
    }
}

#[test]
fn a_right_translation_passes_in_any_form() {
    for (source, translation) in [
        (
            "3 Hunde, 25 Katzen, 120 Mäuse",
            "three dogs, twenty-five cats, a hundred and twenty mice",
        ),
        ("the 3rd of 125, 80", "der dritte von hundertfünfundzwanzig, quatre-vingts"),
        ("2,50 und 1.250.300,5 und 10 000", "2.5 and 1,250,300.5 and 10,000"),
        ("-12 Grad, -3", "12 degrees below zero, minus three"),
        ("20 € und 5 % und 3 km", "20 euros and 5 per cent and 3km"),
        ("$5m", "5 Millionen Dollar"),
        ("20 Mio. €", "€20 million"),
        ("200 Tausend und zwanzig", "200,000 and 20"),
        ("am 14.03.2027 um 21:00 Uhr", "on March 14, 2027 at 9 p.m."),
        ("am 09.11. um 14.30 Uhr", "on 11/9 at 2:30pm"),
        ("um 21:30 Uhr", "at 9.30 pm"),
        ("at 1:30 p.m.", "um 13:30 Uhr"),
        ("die 80er, 1:1", "the 1980s, 1-1"),
        ("5 km and 30,000 dollars", "5公里和3万美元"),
        ("zwanzig", "471"),
    ] {
        assert_eq!(check(source, translation), Verdict::default(), "{source}");
    }
}

#[test]
fn a_number_a_sign_or_a_symbol_that_changed_is_found() {
    for (source, translation, lost) in [
        ("2,5 und 7", "25 and 7", 0),
        ("2,5 Millionen", "25 million", 0),
        ("7 und -12", "7 and 12", 1),
        ("-5 und 3", "5 and -3", 0),
        ("1.250", "1.25", 0),
        ("50.000", "5,000 miles", 0),
        ("20 und 20", "20", 1),
        ("20", "twenty-five", 0),
        ("01067 Dresden", "1067 Dresden", 0),
        ("am 14.03.2027", "on 14.03.2021", 0),
        ("20 €", "20 people in Europe", 0),
        ("20 £", "£ and 20", 0),
        ("5 mg", "5 g", 0),
        ("5 m", "I'm 5", 0),
        ("Preis in $", "price in it", 0),
    ] {
        assert_eq!(check(source, translation).lost.first(), Some(&lost), "{source}");
    }
    assert!(check("20 Euro", "$20").has_invented && check("3 Tage", "3 days in 1990").has_invented);
}

#[test]
fn only_clear_numbers_get_other_separators() {
    let converted = |text: &str, conversion| {
        find(text)
            .iter()
            .map(|amount| amount.converted(text, conversion))
            .collect::<Vec<_>>()
            .join("; ")
    };
    assert_eq!(
        converted("-2,5 mg, 1.250,30 €, 14.03.2027, 14.30, 192.168.100.200", Conversion::ToEnglish),
        "-2.5 mg; €1,250.30; 14.03.2027; 14.30; 192.168.100.200"
    );
    assert_eq!(
        converted(
            "at 10.30 for $1,250.30, 2.5 or Python 3.9",
            Conversion::FromEnglish { group: '.' }
        ),
        "10.30; $1.250,30; 2,5; 3.9"
    );
}

#[test]
#[ignore = "needs VERTERE_DATA"]
fn the_check_objects_to_few_human_translations() {
    let folder = std::env::var("VERTERE_DATA").unwrap();
    let read =
        |name: &str| std::fs::read_to_string(format!("{folder}/wmt22/de-en.{name}")).unwrap();
    let sources = read("src.de");
    for references in [read("ref.A.en"), read("ref.B.en")] {
        let pairs = (sources.lines().zip(references.lines()))
            .filter(|(source, _)| source.contains(|next: char| next.is_ascii_digit()));
        let is_wrong =
            |(source, reference): &(&str, &str)| check(source, reference) != Verdict::default();
        let (all, objections) = (pairs.clone().count(), pairs.filter(is_wrong).count());
        eprintln!("objections to {objections} of {all} references");
        assert!(all > 300 && 20 * objections <= all);
    }
}
