// Lays out a Document. Its strings are only ever placed, never evaluated, and no package is imported.
#let doc = json(bytes(sys.inputs.document))
#let (ink, muted, calm, alert) = (rgb("#1f2933"), rgb("#5a6672"), rgb("#5b7c99"), rgb("#c2410c"))
#let (ground, hairline) = (rgb("#f1f4f6"), 0.4pt + rgb("#d5dbe0"))
#let quiet(body) = text(size: 0.87em, fill: muted, body)
#let cut(name, most) = if name.clusters().len() > most { name.clusters().slice(0, most).join() + "…" } else { name }

#set document(title: doc.title + ": " + doc.subtitle, author: "Pumpscope")
#set text(font: "DejaVu Sans", size: 8.5pt, fill: ink, lang: "en", hyphenate: false)
#set par(leading: 0.6em, spacing: 0.95em)
#set page(
  paper: "a4",
  margin: (x: 17mm, top: 16mm, bottom: 19mm),
  footer: context quiet(grid(
    columns: (1fr, auto),
    cut(doc.title, 45) + " · " + doc.subtitle,
    counter(page).display("1 / 1", both: true),
  )),
)
#show heading.where(level: 1): it => block(
  width: 100%, above: 1.7em, below: 0.8em, sticky: true, inset: (bottom: 4pt), stroke: (bottom: 0.6pt + calm),
  text(size: 11.5pt, it.body),
)
#show heading.where(level: 2): it => block(above: 1.5em, below: 0.8em, sticky: true, text(size: 9.5pt, it.body))
// A long name with no spaces would run off the page.
#show regex("[^\s]{32,}"): it => it.text.clusters().map(box).join(h(0pt))

// Keys of the station file stand between backticks.
#let keyed(words) = {
  let parts = words.split("`")
  if calc.even(parts.len()) { return words }
  for (place, part) in parts.enumerate() {
    if calc.odd(place) { text(font: "DejaVu Sans Mono", size: 0.94em, part) } else { part }
  }
}

#let tiles(it) = layout(page => {
  let room = (page.width - 5pt * (it.tiles.len() - 1)) / it.tiles.len() - 14pt
  let widest = calc.max(..it.tiles.map(tile => measure(text(size: 12.5pt, strong(tile.value))).width))
  grid(
    columns: (1fr,) * it.tiles.len(), column-gutter: 5pt, inset: 7pt,
    fill: (x, _) => if it.tiles.at(x).alert { rgb("#fdf0e8") } else { ground },
    ..it.tiles.map(tile => stack(
      spacing: 6.5pt,
      quiet(tile.label),
      text(size: 12.5pt * calc.min(1, 0.99 * room / widest), fill: if tile.alert { alert } else { ink }, strong(tile.value)),
      quiet(tile.note),
    )),
  )
})

#let steps(it) = grid(
  columns: (20pt, 1fr, 172pt), inset: (y: 7pt),
  stroke: (_, y) => if y > 0 { (top: hairline) },
  ..it.steps.enumerate().map(((place, step)) => (
    text(size: 15pt, fill: calm, strong(str(place + 1))),
    pad(right: 12pt, stack(spacing: 6pt, text(size: 9.5pt, strong(step.title)), keyed(step.text))),
    align(right, stack(spacing: 5.5pt, text(size: 11pt, strong(step.worth)), ..step.notes.map(quiet))),
  )).flatten(),
)

#let rows(it) = layout(page => {
  let count = it.header.len()
  let longest = range(count).map(x => calc.max(0, ..it.rows.map(row => row.at(x).clusters().len())))
  let wordy = range(calc.min(it.figures_from, count)).filter(x => longest.at(x) > 30)
  // All columns share the width to spare; if there is none, those of sentences wrap.
  let natural = range(count).map(x => 8pt + calc.max(
    ..it.header.at(x).split(" ").map(word => measure(text(size: 7.4pt, strong(word))).width),
    ..it.rows.map(row => measure(text(size: 7.8pt, weight: if it.total { "bold" } else { "regular" }, row.at(x))).width),
  ))
  let spare = (page.width - natural.sum()) / count
  let columns = range(count).map(x => {
    if spare >= 0pt { natural.at(x) + spare } else if wordy.len() == 0 { auto }
    else if x in wordy { calc.sqrt(longest.at(x)) * 1fr } else { natural.at(x) + 5pt }
  })
  let cell(words, last) = {
    set text(fill: muted, style: "oblique") if words == "unknown"
    set text(weight: "bold") if last and words != "unknown"
    keyed(words)
  }
  set text(size: 7.8pt)
  block(breakable: it.rows.len() > 15 or longest.sum() * it.rows.len() > 2500, table(
    columns: columns, inset: (x: 3.5pt, y: 3.8pt), stroke: (_, y) => (bottom: if y == 0 { 0.6pt + muted } else { hairline }),
    align: (x, y) => (if x >= it.figures_from { right } else { left }) + (if y == 0 { bottom } else { top }),
    table.header(..it.header.map(words => text(size: 7.4pt, fill: muted, strong(words)))),
    ..it.rows.enumerate().map(((y, row)) => row.map(words => table.cell(
      breakable: false, cell(words, it.total and y == it.rows.len() - 1),
    ))).flatten(),
  ))
})

#let lay(it, leads, captions) = {
  if it.kind == "Paragraph" {
    block(sticky: leads or it.text.ends-with(":"), if it.quiet { quiet(keyed(it.text)) } else { keyed(it.text) })
  } else if it.kind == "Headline" {
    block(above: 16pt, below: 13pt, stack(spacing: 9pt, text(size: 13pt, strong(it.title)), text(size: 9.5pt, it.text)))
  } else if it.kind == "Items" {
    for item in it.items {
      block(breakable: false, sticky: captions, inset: (left: 7pt, y: 1.5pt), stroke: (left: 2pt + rgb("#9aa5b1")), {
        strong(item.title)
        if item.text != "" { linebreak(); keyed(item.text) }
      })
    }
  } else if it.kind == "Picture" {
    block(image(bytes(it.svg), format: "svg", width: 100%, alt: it.description))
  } else {
    block(width: 100%, (Tiles: tiles, Steps: steps, DataTable: rows).at(it.kind)(it))
  }
}

#let sections(all) = for section in all {
  if section.title != "" { heading(level: section.level, section.title) }
  for (place, it) in section.blocks.enumerate() {
    let next = section.blocks.at(place + 1, default: (kind: none))
    lay(it, place == 0 and section.blocks.len() > 1, next.kind == "Picture")
  }
}

#let front = {
  block(below: 9pt, text(size: 17pt, strong(doc.title)))
  text(fill: muted, doc.subtitle)
  sections(doc.front)
}

#if doc.front.len() == 0 { front } else {
  // Long names and many caveats shrink the first page, and never spill onto a second.
  layout(page => {
    let share = 1.0
    while share > 0.2 and measure(block(width: page.width / share, front)).height * share > page.height - 1pt {
      share -= 0.03
    }
    if share == 1.0 { block(width: 100%, front) } else {
      place(scale(share * 100%, origin: top + left, reflow: true, block(width: page.width / share, front)))
    }
  })
  pagebreak(weak: true)
}
#sections(doc.sections)
#block(above: 2em, quiet(doc.footer))
