use serde_json::{Value, json};

use crate::support::Sandbox;

const ODD_NAME: &str = "<b>|x";

/// The gap between the systems is largest in line 3, where `base` wins, and then in line 2.
fn sandbox_with_report() -> Sandbox {
    let sandbox = Sandbox::new();
    let markup = "</script><script>document.title='ran'</script>";
    let filler = "same words\n".repeat(30);
    let text = |second, third| format!("{markup}\n{second}\n{third}\nBBC שלום עולם\n{filler}");
    sandbox.write("src", text("Ein Hund bellt", "Die Katze schläft"));
    sandbox.write("ref", text("a dog barks", "the cat sleeps"));
    sandbox.write("base", text("a dog howls", "the cat sleeps"));
    sandbox.write(ODD_NAME, text("a dog barks", "zzz"));
    sandbox.succeeds(&format!("evaluate base {ODD_NAME} --ref ref --source src --report r.html"));
    sandbox
}

#[test]
fn markup_in_names_and_sentences_stays_text_in_every_format() {
    let sandbox = sandbox_with_report();
    let page = sandbox.read("r.html");
    assert_eq!([page.matches("<script").count(), page.matches("</script").count()], [2, 2]);
    assert!(!page.contains(ODD_NAME) && page.contains("&lt;b&gt;|x"));
    assert!(!page.contains("http") && !page.contains("src="), "the page must load nothing");
    assert!(sandbox.read("r.md").contains("\n| &lt;b&gt;\\|x | "));
    let table: Value = serde_json::from_str(&sandbox.read("r.json")).unwrap();
    assert_eq!(table["systems"][1]["name"], ODD_NAME);
}

#[test]
fn earlier_tables_are_replaced_and_other_files_are_kept() {
    let sandbox = sandbox_with_report();
    sandbox.succeeds("evaluate ref --ref ref --name again --report r.html");
    assert!(sandbox.read("r.md").contains("again") && sandbox.read("r.json").contains("again"));
    sandbox.write("r.md", "my notes");
    assert!(sandbox.succeeds("evaluate ref --ref ref --report r.html").stderr.contains("r.md"));
    assert_eq!(sandbox.read("r.md"), "my notes");
}

/// Works the controls as a user does, and leaves what it saw as the page's only text.
const BROWSER_STEPS: &str = r##"<script>
const rows = () => [...document.querySelectorAll("#table tbody")];
const shown = () => rows().map((body) => Number(body.dataset.line));
const type = (text) => { search.value = text; search.dispatchEvent(new Event("input")); };
const choose = (text) => {
  sort.value = [...sort.options].find((option) => option.text === text).value;
  sort.dispatchEvent(new Event("change"));
};
const seen = { title: document.title, byGap: shown().slice(0, 2), firstPage: shown().length };
more.click();
seen.all = shown().length;
choose("<b>|x ahead of the baseline");
seen.ahead = [shown()[0]];
choose("Line number");
seen.inOrder = shown().slice(0, 3);
for (const text of ["KATZE", "howls", "<\/script>", "nowhere", "שלום"]) {
  type(text);
  (seen.searches ??= []).push(shown());
}
seen.direction = getComputedStyle(rows()[0].lastChild.querySelector(".text")).direction;
document.body.textContent = "SEEN" + JSON.stringify(seen) + "SEEN";
</script>"##;

#[test]
#[ignore = "needs Chromium"]
fn sentences_can_be_searched_and_sorted_in_a_browser() {
    let sandbox = sandbox_with_report();
    sandbox.write("steps.html", sandbox.read("r.html") + BROWSER_STEPS);
    let expected = json!({
        "title": "Translation quality",
        "byGap": [3, 2],
        "firstPage": 20,
        "all": 34,
        "ahead": [2],
        "inOrder": [1, 2, 3],
        "searches": [[3], [2], [1], [], [4]],
        "direction": "rtl",
    });
    assert_eq!(sandbox.seen_in_browser("steps.html"), expected);
}
