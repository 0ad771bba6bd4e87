/** How long a plan's files are, which sets how much reading and editing them takes. */
import { createReadStream } from "node:fs"
import { stat } from "node:fs/promises"
import { resolve } from "node:path"
import type { FileBrackets } from "../../store/spend/estimates/figures.ts"

type Bracket = keyof FileBrackets

/** Input tokens for one file. */
const bracketTokens = {
  small: { read: 3000, edit: 1000 },
  medium: { read: 10_000, edit: 2500 },
  large: { read: 20_000, edit: 5000 },
} as const

const brackets = ["small", "medium", "large"] as const
const longestMedium = 500
const bracketOf = (lines: number): Bracket => (lines < 50 ? "small" : lines <= longestMedium ? "medium" : "large")

/** The input tokens to read, and to edit, a file of the plan on average. */
export interface FileTokens {
  readonly read: number
  readonly edit: number
}

/** Over the counted files; those of `otherwise` if there are none. */
export const meanTokens = (counts: FileBrackets | null, otherwise: Bracket = "medium"): FileTokens => {
  const files = counts === null ? 0 : counts.small + counts.medium + counts.large
  if (counts === null || files === 0) return bracketTokens[otherwise]
  const mean = (use: keyof FileTokens) =>
    brackets.reduce((sum, bracket) => sum + counts[bracket] * bracketTokens[bracket][use], 0) / files
  return { read: mean("read"), edit: mean("edit") }
}

const binary = /\.(a|bin|bmp|class|dll|dylib|exe|gif|ico|jpe?g|o|png|py[co]|so|svg|wasm)$/i
const mostMeasured = 30

/** Reads no further than it must to tell. Only a regular file is opened, as a pipe would never end. */
const measure = async (path: string): Promise<Bracket | undefined> => {
  try {
    if (!(await stat(path)).isFile()) return undefined
    let lines = 0
    for await (const chunk of createReadStream(path, { encoding: "latin1" })) {
      lines += String(chunk).split("\n").length - 1
      if (lines > longestMedium) break
    }
    return bracketOf(lines)
  } catch {
    return undefined
  }
}

/** What is known of a plan's files. */
export interface SizedFiles {
  /** `null` if nothing was said of their lengths. */
  readonly counts: FileBrackets | null
  readonly measured: number
  readonly tokens: FileTokens
}

/** Measures the first listed files. Those that are new, binary or unlisted count as `averageLines` long, else medium. */
export const sizeFiles = async (
  plan: { readonly files: number; readonly paths: ReadonlyArray<string>; readonly averageLines: number | undefined },
  folder: string,
): Promise<SizedFiles> => {
  const assumed = plan.averageLines === undefined ? "medium" : bracketOf(plan.averageLines)
  if (plan.paths.length === 0 && plan.averageLines === undefined) {
    return { counts: null, measured: 0, tokens: bracketTokens.medium }
  }
  const paths = [...new Set(plan.paths.filter((path) => !binary.test(path)).map((path) => resolve(folder, path)))]
  const found = (await Promise.all(paths.slice(0, mostMeasured).map(measure))).filter((found) => found !== undefined)
  const counts = { small: 0, medium: 0, large: 0 }
  for (const bracket of found) counts[bracket]++

  const { read } = meanTokens(counts, assumed)
  const typical = brackets.find((bracket) => read <= bracketTokens[bracket].read) ?? "large"
  const later = Math.max(0, paths.length - mostMeasured)
  counts[typical] += later
  counts[assumed] += Math.max(0, plan.files - found.length - later)
  return { counts, measured: found.length, tokens: meanTokens(counts, assumed) }
}
