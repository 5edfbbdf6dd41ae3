// The layout of a night's report and of a study. pdf.py gives the data.
#let data = json(bytes(sys.inputs.data))
#let part(name) = data.at(name, default: ())
#let quiet(body) = text(fill: rgb("#5b6778"), size: 8pt, body)
#let rule = 0.5pt + rgb("#dfe4ec")

#set document(title: data.title)
#set text(font: ("Noto Sans", "Noto Sans CJK JP"), size: 9pt, fill: rgb("#1b2433"), ligatures: false)
#set page(
  paper: "a4",
  margin: (x: 18mm, top: 16mm, bottom: 24mm),
  footer: context quiet(grid(
    columns: (1fr, auto),
    gutter: 12pt,
    [#data.identity \ #data.footer],
    counter(page).display("1 / 1", both: true),
  )),
)
#show heading: set text(size: 10.5pt)

// A long note goes under its figure, where it has the whole width.
#let figures(title, rows) = block(breakable: false, {
  heading(title)
  for (label, value, note) in rows {
    let is-long = note.len() > 24
    block(width: 100%, stroke: (top: rule), inset: (y: 4pt), spacing: 0pt, {
      grid(columns: (1fr, auto), gutter: 6pt, [#label #h(2pt) #if not is-long { quiet(note) }], strong(value))
      if is-long { block(above: 4.5pt, text(size: 8.5pt, note)) }
    })
  }
})
#let notices(all) = if all.len() > 0 {
  block(width: 100%, fill: rgb("#fdf3e1"), inset: 6pt, radius: 3pt, stack(spacing: 6pt, ..all))
}
#let warnings(all) = if all.len() > 0 {
  block(width: 100%, stroke: (left: 2pt + rgb("#e39b2d")), inset: (left: 6pt, y: 2pt), text(size: 8pt, list(..all)))
}
#let chart(source) = if source != none {
  image(bytes(source), format: "svg", width: 100%, alt: "The course of the night")
}

#quiet[#data.clinic #h(1fr) Sleep report, with estimated figures]
#block(above: 10pt, below: 8pt, text(size: 17pt, weight: "bold", data.patient))
#text(size: 11pt, data.title)
#line(length: 100%, stroke: rule)
#grid(
  columns: (auto, 1fr, auto, 1fr),
  column-gutter: 10pt,
  row-gutter: 7pt,
  ..data.facts.map(fact => (quiet(fact.at(0)), fact.at(1))).flatten(),
)
#block(width: 100%, stroke: rule, inset: 8pt, radius: 3pt, {
  for (name, words) in data.conclusion {
    block(below: 5pt, sticky: true, quiet(name))
    block(above: 5pt, words)
  }
  strong(data.signature)
  for words in part("other_signatures") { block(above: 6pt, quiet(words)) }
})
#notices(data.notices)
#chart(data.at("chart", default: none))
#warnings(part("warnings"))

#for pair in data.sections.chunks(2) {
  grid(columns: pair.map(_ => 1fr), gutter: 18pt, ..pair.map(section => figures(..section)))
}

#for night in part("nights") {
  block(breakable: false, above: 16pt, {
    heading[#night.title #h(4pt) #text(weight: "regular", quiet(night.about))]
    night.figures.map(((label, value, note)) => box[#quiet(label) #strong(value)]).join([ #h(8pt) ])
    block(above: 6pt, quiet(night.figures.first().last()))
    chart(night.chart)
    warnings(night.warnings)
  })
}

#if part("comments").len() > 0 [
  = Comments
  #for (who, words) in data.comments [
    #block(below: 5pt, sticky: true, quiet(who))
    #words

  ]
]
#if data.methods.len() > 0 [
  = Method and signals
  #grid(
    columns: (22%, 1fr),
    gutter: 7pt,
    ..data.methods.map(line => (quiet(line.at(0)), line.at(1))).flatten(),
  )
]
= How far to trust it
#for words in data.caveats { par(words) }
