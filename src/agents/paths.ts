/** Paths as agents give them, kept inside the project and spelled the same in every checkout. */
import { existsSync, statSync } from "node:fs"
import { isAbsolute, join, relative, resolve, sep } from "node:path"
import * as Effect from "effect/Effect"
import { inMainCheckout, projectPlaceOf, real } from "../platform/project-place.ts"
import { Project } from "./project.ts"
import { Refusal } from "./refusal.ts"

/** A path relative to a folder, with forward slashes; `undefined` if it lies outside. */
export const within = (folder: string, path: string): string | undefined => {
  const inner = relative(real(folder), real(path))
  return inner === ".." || inner.startsWith(`..${sep}`) || isAbsolute(inner)
    ? undefined
    : inner.replaceAll(sep, "/") || "."
}

// biome-ignore lint/suspicious/noTemplateCurlyInString: this is how agents spell the project's folder
const projectPrefix = "${project}/"

/** `$NAME` and `${NAME}` in a mapping stand for environment variables. */
const expand = (target: string): string =>
  target.replace(/\$\{?(\w+)\}?/g, (written, name: string) => process.env[name] ?? written)

/** The same file in the checkout of `root`, if it lies in another checkout of that repository. */
const inCheckoutOf = (root: string, path: string): string => {
  const [own, other] = [projectPlaceOf(root), projectPlaceOf(path)]
  return own !== undefined && other?.root === own.root
    ? join(own.checkout, relative(own.root, other.counterpart))
    : path
}

/**
 * `name` is how a path is stored: relative to the project, or `prefix:rest` in a mapped folder outside it.
 * `commonName` is the same for a file's copies in all worktrees.
 */
export const locatePath = Effect.fnUntraced(function* (given: string, field: string) {
  const { config, paths } = yield* Project
  const mapped = new Map(
    Object.entries(config.paths?.mappings ?? {}).map(([prefix, target]) => [
      prefix,
      resolve(paths.root, expand(target)),
    ]),
  )
  const slashed = given.replaceAll("\\", "/")
  const [, prefix = "", rest = ""] = /^([A-Za-z][\w-]*):(.*)$/s.exec(slashed) ?? []
  const isDrive = prefix.length === 1
  const base = mapped.get(isDrive && config.paths?.map_windows_drives ? prefix.toLowerCase() : prefix)
  if (prefix !== "" && base === undefined && !(isDrive && process.platform === "win32")) {
    const known = [...mapped.keys()].join(", ") || "none"
    const message = `"${given}" starts with "${prefix}:", which paths.mappings does not define. Known: ${known}.`
    return yield* new Refusal({ code: "INVALID_PREFIX", field, message })
  }
  const isUsable = given.trim() !== "" && given.length <= 1024 && !given.includes("\0")
  const absolute = base
    ? join(base, rest)
    : resolve(paths.root, slashed.startsWith(projectPrefix) ? slashed.slice(projectPrefix.length) : slashed)
  const places = [["", paths.root], ...[...mapped].map(([name, folder]) => [`${name}:`, folder])]
  const nameOf = (path: string): string | undefined => {
    for (const [label = "", folder = ""] of places) {
      const inner = within(folder, path)
      if (inner !== undefined) return `${label}${inner}`
    }
    return within(paths.media, path) === undefined ? undefined : path
  }
  if (isUsable) {
    const name = nameOf(absolute)
    const commonName = (base ? undefined : nameOf(inCheckoutOf(paths.root, absolute))) ?? name
    if (commonName !== undefined) return { absolute, name: name ?? absolute, commonName }
  }
  return yield* new Refusal({
    code: "INVALID_PATH",
    field,
    message: `"${given.slice(0, 200)}" is not a path inside the project, ${paths.root}.`,
    suggestion: "Other folders can be added under paths.mappings in config.yaml.",
  })
})

/** Where an attachment's file is, if it is in the media folder. Its name may have been stored from another checkout. */
export const inMediaFolder = ({ paths }: Project["Service"], name: string): string | undefined =>
  [paths.root, inMainCheckout(paths.root), projectPlaceOf(paths.root)?.root ?? paths.root]
    .map((root) => resolve(root, name))
    .filter((path) => [path, inMainCheckout(path)].some((one) => within(paths.media, one) !== undefined))
    .find((path) => existsSync(path) && statSync(path).isFile())

/** A stored name in the project's chosen style. */
export const shownPath = ({ config }: Project["Service"], name: string): string =>
  config.paths?.style === "project_prefixed" && !/^([A-Za-z][\w-]*:|\/)/.test(name) ? `${projectPrefix}${name}` : name
