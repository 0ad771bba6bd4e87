/** A graph as indented text or as Mermaid. */

import type { Category } from "../../graph/status.ts"
import type { Drawing } from "../../tasks/drawing.ts"
import { oneLine } from "../output.ts"
import { inColourOf } from "./status-text.ts"

/** `#1-#3, #7` for 1, 2, 3 and 7. */
const ranges = (numbers: ReadonlyArray<number>): string => {
  const runs: Array<[number, number]> = []
  for (const number of numbers.toSorted((a, b) => a - b)) {
    const last = runs.at(-1)
    if (last?.[1] === number - 1) last[1] = number
    else runs.push([number, number])
  }
  return runs
    .map(([first, last]) => (first === last ? `#${first}` : `#${first}${last === first + 1 ? ", " : "-"}#${last}`))
    .join(", ")
}

/** One line a task, with what it comes after. Unlike a tree, this shows a fan-in once. */
export const graphText = ({ nodes, edges }: Drawing): string => {
  const incoming = Map.groupBy(edges, (edge) => edge.to)
  return nodes
    .map(({ number, name, status, category }) => {
      const after = [...Map.groupBy(incoming.get(number) ?? [], (edge) => edge.type)].map(([type, group]) => {
        const verb = { blocks: "blocked by", contains: "part of" }[type] ?? oneLine(type)
        return `${verb} ${ranges(group.map((edge) => edge.from))}`
      })
      const state = status && category ? ` [${inColourOf(category, status)}]` : ""
      return `#${number} ${oneLine(name, 80)}${state}${after.length > 0 ? `  <- ${after.join("; ")}` : ""}`
    })
    .join("\n")
}

/** Anything but letters, digits and a few marks becomes an entity, so that a title stays text. */
const mermaidText = (text: string): string =>
  oneLine(text, 80).replace(/[^\p{L}\p{N} _.,-]/gu, (character) => `#${character.codePointAt(0)};`)

const fills: Partial<Record<Category, string>> = {
  active: "#cfe8ff",
  paused: "#fff3c4",
  succeeded: "#d3f5dd",
  failed: "#ffd6d6",
  cancelled: "#e5e5e5",
}

export const graphMermaid = ({ nodes, edges }: Drawing): string => {
  const used = new Set(nodes.map((node) => node.category))
  return [
    "flowchart LR",
    ...nodes.map(({ number, name, status, category }) => {
      const label = mermaidText(`${number} ${name}`) + (status ? `<br>${mermaidText(status)}` : "")
      return `  t${number}["${label}"]${category && fills[category] ? `:::${category}` : ""}`
    }),
    ...edges.map(
      ({ from, to, type }) => `  t${from} ${type === "needs" ? "-->" : `-.->|"${mermaidText(type)}"|`} t${to}`,
    ),
    ...[...used].flatMap((category) =>
      category && fills[category] ? `  classDef ${category} fill:${fills[category]},color:#111` : [],
    ),
  ].join("\n")
}
