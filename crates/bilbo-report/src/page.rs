use crate::Error;
use crate::chart::Chart;

const STYLE: &str = "\
body{font:16px/1.5 system-ui,sans-serif;color:#1d232a;background:#fff;max-width:1000px;margin:2rem auto;padding:0 1rem;overflow-wrap:anywhere}\
h1{margin-bottom:.3rem}h2{margin:2.2rem 0 .5rem;border-bottom:1px solid #d8dde3}p{max-width:75ch}\
table{border-collapse:collapse;margin:1rem 0}th,td{text-align:left;vertical-align:top;padding:.3rem 1.6rem .3rem 0;border-bottom:1px solid #e6e9ed}\
td{white-space:pre-wrap;font-variant-numeric:tabular-nums;min-width:3rem}.table{overflow-x:auto;overflow-wrap:normal}\
.lead{font-size:1.2rem}.warning{background:#fff4e0;border-left:4px solid #d55e00;padding:.5rem .9rem}\
.charts{display:flex;flex-wrap:wrap;gap:1rem;align-items:flex-start}.charts>svg{max-width:100%;height:auto}\
@media print{body{font-size:10pt;margin:0}h2,h3{break-after:avoid}tr,svg,.warning{break-inside:avoid}.charts>svg{max-width:48%}.table{overflow:visible}}";

/// An HTML page, built from top to bottom.
#[derive(Debug, Clone)]
#[must_use]
pub struct Page {
    title: String,
    body: String,
}

impl Page {
    /// An empty page with this title.
    pub fn new(title: &str) -> Self {
        Self { title: escape(title), body: String::new() }
    }

    fn add(mut self, html: &str) -> Self {
        self.body += html;
        self.body.push('\n');
        self
    }

    /// Starts a section.
    pub fn heading(self, text: &str) -> Self {
        self.add(&format!("<h2>{}</h2>", escape(text)))
    }

    /// Starts a part of a section.
    pub fn subheading(self, text: &str) -> Self {
        self.add(&format!("<h3>{}</h3>", escape(text)))
    }

    /// Adds a paragraph.
    pub fn text(self, text: &str) -> Self {
        self.add(&format!("<p>{}</p>", escape(text)))
    }

    /// Adds a paragraph in larger type, for the main finding.
    pub fn lead(self, text: &str) -> Self {
        self.add(&format!("<p class=\"lead\">{}</p>", escape(text)))
    }

    /// Adds a paragraph that stands out.
    pub fn warning(self, text: &str) -> Self {
        self.add(&format!("<p class=\"warning\">{}</p>", escape(text)))
    }

    /// Adds a table.
    pub fn table(self, headings: &[&str], rows: &[Vec<String>]) -> Self {
        let head: String =
            headings.iter().map(|text| format!("<th>{}</th>", escape(text))).collect();
        let cells = |row: &Vec<String>| {
            row.iter().map(|text| format!("<td>{}</td>", escape(text))).collect::<String>()
        };
        let body: String = rows.iter().map(|row| format!("<tr>{}</tr>\n", cells(row))).collect();
        self.add(&format!("<div class=\"table\"><table><tr>{head}</tr>\n{body}</table></div>"))
    }

    /// Adds charts, side by side where there is room.
    pub fn charts(self, charts: &[Chart]) -> Result<Self, Error> {
        let drawn = charts.iter().map(Chart::svg).collect::<Result<String, Error>>()?;
        Ok(self.add(&format!("<div class=\"charts\">{drawn}</div>")))
    }

    /// The whole document.
    pub fn html(&self) -> String {
        let Self { title, body } = self;
        format!(
            "<!DOCTYPE html>\n<html lang=\"en\"><head><meta charset=\"utf-8\">\
             <meta name=\"viewport\" content=\"width=device-width,initial-scale=1\">\
             <meta http-equiv=\"Content-Security-Policy\" content=\"default-src 'none';img-src data:;style-src 'unsafe-inline'\">\
             <title>{title}</title><style>{STYLE}</style></head>\n<body><h1>{title}</h1>\n{body}</body></html>\n"
        )
    }
}

fn escape(text: &str) -> String {
    let plain = text.replace(|c: char| c.is_control() && !c.is_whitespace(), "\u{fffd}");
    plain
        .replace('&', "&amp;")
        .replace('<', "&lt;")
        .replace('>', "&gt;")
        .replace('"', "&quot;")
        .replace('\'', "&#39;")
}
