/** The `docs://` resources: skills, playbooks, and the Markdown in the project's `docs` folder. */
import { readdirSync, statSync } from "node:fs"
import { basename, join } from "node:path"
import * as Effect from "effect/Effect"
import { within } from "../../agents/paths.ts"
import { choosePlaybook, Project } from "../../agents/project.ts"
import { readText } from "../../input/text.ts"
import { getSkill, listSkills } from "../skills.ts"
import { namedView } from "../tools/introspection.ts"
import { statesView } from "./config.ts"
import type { Resource } from "./resource.ts"

const workflows = Project.useSync(({ playbooks, config }) => ({
  workflows: namedView(playbooks),
  default_workflow: config.server?.default_workflow ?? null,
  count: playbooks.size,
}))

const workflow = Effect.fnUntraced(function* (name: string) {
  const named = (yield* Project).playbooks.get(name)
  if (named === undefined) return undefined
  const playbook = yield* choosePlaybook(name)
  const { description = null, settings, combos = {}, gates, roles } = playbook.file
  const { states } = statesView(playbook)
  return {
    name,
    description,
    source_file: named.source ?? null,
    settings,
    states,
    phases: playbook.phases,
    combo_count: Object.keys(combos).length,
    gates,
    roles,
  }
})

/** Only what this lists can be read, so neither `..` nor a link leads out of the folder. */
const pages = Project.useSync(({ paths }) => {
  const folder = join(paths.root, "docs")
  const below = (inner: string): Array<string> =>
    readdirSync(join(folder, inner), { withFileTypes: true })
      .filter(({ name }) => !name.startsWith(".") && name !== "node_modules")
      .flatMap((entry) => (entry.isDirectory() ? below(`${inner}${entry.name}/`) : [`${inner}${entry.name}`]))
  const found = statSync(folder, { throwIfNoEntry: false })?.isDirectory() ? below("").sort() : []
  return found.flatMap((path) => {
    const file = join(folder, path)
    const stats = path.endsWith(".md") && within(folder, file) ? statSync(file, { throwIfNoEntry: false }) : undefined
    return stats?.isFile()
      ? [{ file, entry: { name: basename(path, ".md"), path, uri: `docs://${encodeURI(path)}`, size: stats.size } }]
      : []
  })
})

const textOf = (file: string) => readText(file, { maxBytes: 4 * 1024 * 1024, tolerate: "all" })

const page = Effect.fnUntraced(function* (path: string) {
  const found = (yield* pages).find(({ entry }) => entry.path === path || entry.path === `${path}.md`)
  return found && { ...found.entry, content: yield* textOf(found.file), mime_type: "text/markdown" }
})

const mostResults = 20

const search = Effect.fnUntraced(function* (query: string) {
  const words = query.toLowerCase().match(/[\p{L}\p{N}]+/gu) ?? []
  const results: Array<{ readonly score: number; readonly snippet: string }> = []
  for (const { file, entry } of words.length === 0 ? [] : yield* pages) {
    const text = yield* Effect.orElseSucceed(textOf(file), () => "")
    const lower = text.toLowerCase()
    if (!words.every((word) => lower.includes(word))) continue
    const start = Math.max(0, lower.indexOf(words[0] ?? "") - 60)
    const score = words.reduce((sum, word) => sum + lower.split(word).length - 1, 0)
    results.push({
      ...entry,
      score,
      snippet: text
        .slice(start, start + 200)
        .replace(/\s+/g, " ")
        .toWellFormed(),
    })
  }
  const best = results.sort((a, b) => b.score - a.score).slice(0, mostResults)
  return { query, results: best, result_count: best.length, has_more: results.length > mostResults }
})

export const docsResources: ReadonlyArray<Resource> = [
  { uri: "docs://skills/list", description: "The guides to working here", read: () => listSkills },
  {
    uri: "docs://skills/{name}",
    description: "One guide",
    read: (name) => Effect.catchTag(getSkill(name), "Refusal", () => Effect.undefined),
  },
  { uri: "docs://workflows/list", description: "The named workflows", read: () => workflows },
  { uri: "docs://workflows/{name}", description: "One workflow's states, gates and roles", read: workflow },
  {
    uri: "docs://index",
    description: "The Markdown files in the project's docs folder",
    read: () => Effect.map(pages, (found) => ({ docs: found.map(({ entry }) => entry), count: found.length })),
  },
  { uri: "docs://search/{query}", description: "The docs that have all of some words", read: search },
  { uri: "docs://{path}", description: "One file of the docs folder", read: page },
]
