//! Users' text made harmless in each output format.

pub fn html(text: &str) -> String {
    let mut escaped = String::with_capacity(text.len());
    for c in text.chars() {
        match c {
            '&' => escaped += "&amp;",
            '<' => escaped += "&lt;",
            '>' => escaped += "&gt;",
            '"' => escaped += "&quot;",
            _ => escaped.push(c),
        }
    }
    escaped
}

/// As [`html`], and isolated, so that right-to-left text does not reorder what surrounds it.
pub fn isolated(text: &str) -> String {
    format!("<bdi>{}</bdi>", html(text))
}

/// JSON that cannot end the `<script>` element that holds it.
pub fn script_json(value: &serde_json::Value) -> String {
    value.to_string().replace('<', "\\u003c")
}

pub fn markdown(text: &str) -> String {
    let mut escaped = String::with_capacity(text.len());
    for c in html(&one_line(text)).chars() {
        if "\\|`*_[]~$".contains(c) {
            escaped.push('\\');
        }
        escaped.push(c);
    }
    escaped
}

/// Without line breaks, tabs or terminal escapes.
pub fn one_line(text: &str) -> String {
    text.replace(char::is_control, " ")
}
