/** Skills: the bundled guides, and a project's own in `<skills folder>/<name>/SKILL.md`. */
import { existsSync, readdirSync, statSync } from "node:fs"
import { join } from "node:path"
import * as Effect from "effect/Effect"
import * as Yaml from "effect/encoding/Yaml"
import * as Result from "effect/Result"
import { Project } from "../agents/project.ts"
import { invalid, unknown } from "../agents/refusal.ts"
import { readText } from "../input/text.ts"
import { entryOf, isMap } from "../values/maps.ts"
import { bundledSkills } from "./bundled-skills.ts"

const prefix = "task-graph-"
const isSkillName = (name: string): boolean => /^[A-Za-z0-9_-]{1,64}$/.test(name)
const shortName = (name: string): string => (name.startsWith(prefix) ? name.slice(prefix.length) : name)

const describedIn = (content: string): string | undefined => {
  const header = Result.getOrUndefined(Yaml.parse(/^\s*---\s*\n(.*?)\n---/s.exec(content)?.[1] ?? ""))
  return isMap(header) && typeof header.description === "string" ? header.description.trim() : undefined
}

const localFiles = Project.useSync(({ paths }) => {
  const folders = statSync(paths.skills, { throwIfNoEntry: false })?.isDirectory()
    ? readdirSync(paths.skills).sort()
    : []
  const files = folders
    .filter(isSkillName)
    .map((name) => [shortName(name), join(paths.skills, name, "SKILL.md")] as const)
  return new Map(files.filter(([, file]) => existsSync(file)))
})

const skillNames = Effect.map(localFiles, (files) => [...new Set([...Object.keys(bundledSkills), ...files.keys()])])

/** A skill with its text. The prefix `task-graph-` is optional. */
export const getSkill = Effect.fnUntraced(function* (given: string) {
  if (!isSkillName(given))
    return yield* invalid("name", "A skill's name is 1 to 64 letters, digits, hyphens and underscores.")
  const name = shortName(given)
  const [bundled, file] = [entryOf(bundledSkills, name), (yield* localFiles).get(name)]
  const content = file === undefined ? bundled?.body : yield* readText(file, { maxBytes: 1024 * 1024 })
  if (content === undefined) return yield* unknown("name", "skill", given, yield* skillNames)
  return {
    name,
    full_name: bundled ? `${prefix}${name}` : name,
    description: describedIn(content) ?? bundled?.description ?? "",
    role: bundled?.role ?? "custom",
    overridden: bundled !== undefined && file !== undefined,
    source: file === undefined ? "embedded" : "local",
    content,
    mime_type: "text/markdown",
  }
})

/** Every skill, without its text. One that cannot be read says why in place of its description. */
export const listSkills = Effect.gen(function* () {
  const skills = yield* Effect.forEach(yield* skillNames, (name) =>
    Effect.match(getSkill(name), {
      onSuccess: ({ content: _, mime_type: __, ...skill }) => ({ ...skill, uri: `docs://skills/${name}` }),
      onFailure: ({ message }) => ({ name, description: message, source: "local" }),
    }),
  )
  return { skills, count: skills.length, override_dir: (yield* Project).paths.skills }
})
