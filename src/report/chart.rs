//! Line charts as inline SVG. Colours and type come from the page's style sheet.

use super::markup::html;

const WIDTH: f64 = 440.0;
const HEIGHT: f64 = 250.0;
const LEFT: f64 = 40.0;
const RIGHT: f64 = WIDTH - 14.0;
const TOP: f64 = 30.0;
const BOTTOM: f64 = HEIGHT - 44.0;
/// Longer series are drawn without dots.
const MAX_DOTS: usize = 24;

pub struct Chart {
    pub x: Axis,
    pub y_label: String,
    pub series: Vec<Series>,
}

pub struct Series {
    pub name: String,
    /// The CSS classes that give it its colour and dashes.
    pub class: String,
    pub points: Vec<[f64; 2]>,
}

pub struct Axis {
    label: String,
    range: [f64; 2],
    ticks: Vec<(f64, String)>,
}

impl Axis {
    /// The categories stand at 0, 1, 2 and so on.
    pub fn categories(label: &str, names: Vec<String>) -> Self {
        let range = [-0.5, names.len() as f64 - 0.5];
        Self { label: label.to_owned(), range, ticks: (0..).map(f64::from).zip(names).collect() }
    }

    /// Covers `values`, with ticks at round numbers.
    pub fn covering(label: &str, values: impl Iterator<Item = f64>) -> Self {
        let bounds = values.map(|value| [value; 2]).reduce(|a, b| [a[0].min(b[0]), a[1].max(b[1])]);
        let [low, high] = bounds.unwrap_or_default();
        let rough_step = (high - low).max(1.0) / 6.0;
        let magnitude = 10_f64.powf(rough_step.log10().floor());
        let steps = [1.0, 2.0, 5.0].map(|digit| digit * magnitude);
        let step = steps.into_iter().find(|&step| step >= rough_step).unwrap_or(10.0 * magnitude);
        let last = ((high / step).ceil() as i32).max(1);
        let first = ((low / step).floor() as i32).min(last - 1);
        let decimals = usize::from(step < 1.0);
        let values = (first..=last).map(|tick| f64::from(tick) * step);
        Self {
            label: label.to_owned(),
            range: [first, last].map(|tick| f64::from(tick) * step),
            ticks: values.map(|value| (value, format!("{value:.decimals$}"))).collect(),
        }
    }

    pub fn end(&self) -> f64 {
        self.range[1]
    }

    /// From 0 at the start of the axis to 1 at its end.
    pub fn share(&self, value: f64) -> f64 {
        (value - self.range[0]) / (self.range[1] - self.range[0])
    }
}

impl Chart {
    pub fn svg(&self) -> String {
        let values = self.series.iter().flat_map(|series| &series.points).map(|point| point[1]);
        let y_axis = Axis::covering(&self.y_label, values);
        let x = |value| LEFT + self.x.share(value) * (RIGHT - LEFT);
        let y = |value| BOTTOM - y_axis.share(value) * (BOTTOM - TOP);
        let text = |x: f64, y: f64, anchor: &str, content: &str| {
            let content = html(content);
            format!(r#"<text x="{x:.1}" y="{y:.1}" text-anchor="{anchor}">{content}</text>"#)
        };
        let description = html(&format!("{} against {}", y_axis.label, self.x.label));
        let mut svg = format!(
            r#"<svg viewBox="0 0 {WIDTH} {HEIGHT}" role="img" aria-label="{description}">"#
        );
        for (value, label) in &y_axis.ticks {
            svg += &format!(r#"<path class="grid" d="M{LEFT} {:.1}H{RIGHT}"/>"#, y(*value));
            svg += &text(LEFT - 7.0, y(*value) + 4.0, "end", label);
        }
        for (value, label) in &self.x.ticks {
            svg += &text(x(*value), BOTTOM + 18.0, "middle", label);
        }
        svg += &text(0.0, 13.0, "start", &y_axis.label);
        svg += &text((LEFT + RIGHT) / 2.0, HEIGHT - 6.0, "middle", &self.x.label);
        for Series { name, class, points } in &self.series {
            let line: String =
                points.iter().map(|&[a, b]| format!("{:.1},{:.1} ", x(a), y(b))).collect();
            svg += &format!(r#"<g class="{class}"><polyline points="{line}"/>"#);
            for &[a, b] in points.iter().filter(|_| points.len() <= MAX_DOTS) {
                let (x, y, name) = (x(a), y(b), html(name));
                svg += &format!(
                    r#"<circle cx="{x:.1}" cy="{y:.1}" r="3"><title>{name}: {b:.1}</title></circle>"#
                );
            }
            svg += "</g>";
        }
        svg + "</svg>"
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn ticks(values: &[f64]) -> Vec<String> {
        Axis::covering("", values.iter().copied()).ticks.into_iter().map(|tick| tick.1).collect()
    }

    #[test]
    fn ticks_are_round_and_cover_the_values() {
        assert_eq!(ticks(&[23.4, 41.0]), ["20", "25", "30", "35", "40", "45"]);
        assert_eq!(ticks(&[100.0, 100.0]), ["99.8", "100.0"]);
        assert_eq!(ticks(&[]), ["0.0", "0.2"]);
    }
}
