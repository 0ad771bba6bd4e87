/** Finding, merging and reloading a project's configuration files. */
import { existsSync, readdirSync, readFileSync, statSync } from "node:fs"
import { basename, dirname, join, resolve } from "node:path"
import * as Effect from "effect/Effect"
import type * as Schema from "effect/Schema"
import { warn } from "../../graph/warnings.ts"
import { type InputError, inputError } from "../../input/error.ts"
import { hereOrInMainCheckout, inMainCheckout, projectPlaceOf } from "../../platform/project-place.ts"
import { databaseIn } from "../../store/connection/default-database.ts"
import { bundledOverlays, bundledPlaybooks } from "../playbooks/bundled.ts"
import { defaultPlaybook } from "../playbooks/default.ts"
import { compile, extend } from "../playbooks/playbook.ts"
import { type NamedFile, type Project, playbookFilesOf } from "../project.ts"
import { merge } from "./merge.ts"
import type { ConfigFile, PlaybookFile, PromptsFile } from "./schema.ts"
import type { YamlFile } from "./yaml-file.ts"

/** What flags say. Each outranks its `TASK_GRAPH_` variable, which outranks the files. */
export interface ProjectOptions {
  /** A file to use in place of every `config.yaml`. */
  readonly config?: string | undefined
  readonly mediaDir?: string | undefined
  readonly logDir?: string | undefined
  /** The database, which tells the project where the working folder does not. */
  readonly db?: string | undefined
}

const variable = (name: string): string | undefined => process.env[`TASK_GRAPH_${name}`] || undefined

/** The project that a database belongs to, if it lies in the usual place. */
const projectOf = (db = process.env.SNAP_DB ?? ""): string | undefined =>
  basename(dirname(db)) === ".snap" ? resolve(db, "../..") : undefined

/** The nearest folder upwards that has a snap database or is a checkout, unless this one has the configuration. */
const findRoot = (start: string, db: string | undefined): string => {
  if (existsSync(join(start, "task-graph")) || existsSync(join(start, ".task-graph"))) return start
  for (let folder = start; folder !== dirname(folder); folder = dirname(folder)) {
    if (existsSync(hereOrInMainCheckout(databaseIn(folder))) || existsSync(join(folder, ".git"))) return folder
  }
  // Some clients start their servers in the home folder, or in their own.
  return projectOf(db) ?? start
}

const namedFile = /^(workflow|overlay)-(.+)\.ya?ml$/
const sharedFile = /^(config|workflows|prompts)\.ya?ml$/

const isRead = (name: string): boolean => sharedFile.test(name) || namedFile.test(name)
const isMisnamed = (name: string): boolean => /^[^.].*\.ya?ml$/i.test(name) && !isRead(name)

const yamlFilesIn = (folder: string, isChosen = isRead): Array<string> => {
  try {
    return readdirSync(folder)
      .filter(isChosen)
      .sort()
      .map((name) => join(folder, name))
  } catch {
    return []
  }
}

const configFolderIn = (root: string): string | undefined =>
  ["task-graph", ".task-graph"].map((name) => join(root, name)).find((folder) => yamlFilesIn(folder).length > 0)

/** A worktree or a submodule shares the main checkout's tasks, and so must keep their rules. */
const mainFoldersOf = (root: string) => {
  const place = existsSync(databaseIn(root)) ? undefined : projectPlaceOf(root)
  const folders = (place ? [place.counterpart, place.checkout, place.root] : []).map(configFolderIn)
  return { counterpart: folders[0], nearest: folders.find((folder) => folder !== undefined) }
}

const isPlaybookFile = (name: string): boolean => namedFile.test(name) || /^workflows\.ya?ml$/.test(name)

/** Warnings for the playbooks that a worktree has changed to no avail. */
const overruled = (folder: string, mains: ReadonlyArray<string>): Array<string> =>
  mains.flatMap((path) => {
    const copy = join(folder, basename(path))
    const differs = existsSync(copy) && !readFileSync(copy).equals(readFileSync(path))
    return differs ? [`${copy} differs from ${path}. The main checkout's file outranks a worktree's.`] : []
  })

/** The files that apply now, in rising precedence. */
const findFiles = (options: ProjectOptions) => {
  const root = findRoot(process.cwd(), options.db)
  const main = variable("PROJECT_DIR") === undefined ? mainFoldersOf(root) : undefined
  const found = configFolderIn(root) ?? main?.nearest ?? configFolderIn(projectOf(options.db) ?? root)
  const folder = resolve(variable("PROJECT_DIR") ?? found ?? join(root, "task-graph"))
  // A branch that is older than a gate, or that edits it, must not shed it.
  const mains = main?.counterpart === undefined ? [] : yamlFilesIn(main.counterpart, isPlaybookFile)
  const user = resolve(variable("USER_DIR") ?? join(process.env.HOME ?? process.env.USERPROFILE ?? root, ".task-graph"))
  const own = [...new Set([...yamlFilesIn(folder), ...mains, ...yamlFilesIn(user)])]
  const called = (name: string): Array<string> => own.filter((path) => sharedFile.exec(basename(path))?.[1] === name)
  const chosen = options.config ?? variable("CONFIG_PATH")
  const files = {
    configs: chosen === undefined ? called("config") : [resolve(chosen)],
    bases: called("workflows"),
    prompts: called("prompts"),
    named: [...yamlFilesIn(resolve(root, variable("INSTALL_DIR") ?? "config")), ...own].filter((path) =>
      namedFile.test(basename(path)),
    ),
    misnamed: [...new Set([folder, user])]
      .flatMap((each) => yamlFilesIn(each, isMisnamed))
      .filter((path) => path !== resolve(chosen ?? "")),
  }
  return { root, folder, user, files, mains }
}

type Schemas = typeof import("./schema.ts")

/** Reads files, and remembers each in `seen` for its warnings. */
const readerInto = (seen: Map<string, YamlFile<object>>) => {
  const read = <A extends object>(path: string, pick: (schemas: Schemas) => Schema.Codec<A, unknown>) =>
    Effect.promise(() => Promise.all([import("./yaml-file.ts"), import("./schema.ts")])).pipe(
      Effect.flatMap(([{ readYaml }, schemas]) =>
        readYaml(path, pick(schemas), Object.is(pick(schemas), schemas.PlaybookFile)),
      ),
      Effect.tap((file) => Effect.sync(() => seen.set(path, file))),
      Effect.map((file) => file.content),
    )
  const readMerged = <A extends object>(
    paths: ReadonlyArray<string>,
    start: A,
    pick: (schemas: Schemas) => Schema.Codec<A, unknown>,
  ): Effect.Effect<A, InputError> =>
    Effect.map(
      Effect.forEach(paths, (path) => read(path, pick)),
      (files) => files.reduce((under, over) => merge(under, over), start),
    )
  return { read, readMerged }
}

/** `states` and `phases` in config.yaml are another way to change the default playbook. */
const playbookIn = ({ states = {}, phases = {} }: ConfigFile): PlaybookFile => ({
  settings: {
    ...(states.initial && { initial_state: states.initial }),
    ...(states.disconnect_state && { disconnect_state: states.disconnect_state }),
    ...(states.blocking_states && { blocking_states: states.blocking_states }),
    ...(phases.unknown_phase && { unknown_phase: phases.unknown_phase }),
  },
  states: states.definitions ?? {},
  phases: Object.fromEntries((phases.definitions ?? []).map((phase) => [phase, {}])),
})

const refuseUnsound = (file: PlaybookFile, source: string): Effect.Effect<void, InputError> => {
  const compiled = compile(file)
  return typeof compiled === "string" ? Effect.fail(inputError(source, "syntax", compiled)) : Effect.void
}

const bundled = (files: Readonly<Record<string, PlaybookFile>>): Map<string, NamedFile> =>
  new Map(Object.entries(files).map(([name, file]) => [name, { file, source: undefined }]))

/** Reads the configuration once. Its warnings are for the caller to raise. */
export const loadProject = Effect.fnUntraced(function* (
  options: ProjectOptions = {},
): Effect.fn.Return<Project["Service"], InputError> {
  const { root, folder, user, files, mains } = findFiles(options)
  const seen = new Map<string, YamlFile<object>>()
  const { read, readMerged } = readerInto(seen)
  const passedOver = files.misnamed.map(
    (path) =>
      `${path} is not read. The names that count are config, workflows, prompts, workflow-NAME and overlay-NAME.`,
  )
  const config = yield* readMerged<ConfigFile>(files.configs, {}, (schemas) => schemas.ConfigFile)
  const prompts = yield* readMerged<PromptsFile>(files.prompts, {}, (schemas) => schemas.PromptsFile)
  const configured = merge(defaultPlaybook, playbookIn(config))
  const base = yield* readMerged<PlaybookFile>(files.bases, configured, (schemas) => schemas.PlaybookFile)
  yield* refuseUnsound(base, [...files.bases, ...files.configs].join(" with "))

  const gatesByFile = new Map<string, NonNullable<PlaybookFile["gates"]>>()
  // A person's own file must not stand in for the project's.
  const nameOf = (path: string, name: string): string => (dirname(path) === user ? join(user, name) : name)
  for (const path of files.bases) gatesByFile.set(nameOf(path, "workflows.yaml"), base.gates ?? {})

  const [playbooks, overlays] = [bundled(bundledPlaybooks), bundled(bundledOverlays)]
  const addNamed = Effect.fnUntraced(function* (source: string) {
    const [, kind, name = ""] = namedFile.exec(basename(source)) ?? []
    const file = yield* read<PlaybookFile>(source, (schemas) => schemas.PlaybookFile)
    // Whether an overlay is sound depends on the playbook under it.
    if (kind === "workflow") yield* refuseUnsound(extend(base, file), source)
    const named = kind === "workflow" ? playbooks : overlays
    named.set(name, { file, source })
    gatesByFile.set(`${kind}-${name}.yaml`, file.gates ?? {})
  })
  for (const source of files.named) {
    // Other tools keep files in `config/` too, and one of theirs must not stop snap.
    yield* Effect.catchIf(
      addNamed(source),
      () => dirname(source) === join(root, "config"),
      ({ message }) =>
        Effect.sync(() => {
          seen.delete(source)
          passedOver.push(`${message} It is passed over.`)
        }),
    )
  }

  const configPath = files.configs[0] ?? join(folder, "config.yaml")
  const { default_workflow: chosen = "default", ...server } = config.server ?? {}
  if (chosen !== "default" && !playbooks.has(chosen)) {
    const known = [...playbooks.keys()].join(", ")
    return yield* inputError(configPath, "syntax", `server.default_workflow: there is no "${chosen}". Known: ${known}.`)
  }
  for (const path of files.configs)
    gatesByFile.set(nameOf(path, "config.yaml"), playbooks.get(chosen)?.file.gates ?? {})
  // What agents write must reach all who share the database, and outlast a worktree.
  const isApart = existsSync(databaseIn(root))
  const place = (given: string | undefined, set: string | undefined, usual: string, share = inMainCheckout): string => {
    const own = resolve(root, set ?? join(folder, usual))
    return given !== undefined ? resolve(given) : isApart ? own : share(own)
  }
  const paths = {
    root: resolve(root, config.paths?.root ?? "."),
    folder,
    config: configPath,
    media: place(options.mediaDir ?? variable("MEDIA_DIR"), server.media_dir, "media"),
    skills: place(variable("SKILLS_DIR"), server.skills_dir, "skills", hereOrInMainCheckout),
    logs: place(options.logDir ?? variable("LOG_DIR"), server.log_dir, "logs"),
  }
  const everyPlaybook = playbookFilesOf({ base, playbooks, overlays })
  const warnings = [
    ...[...seen.values()].flatMap((file) => file.warnings(everyPlaybook)),
    ...passedOver,
    ...overruled(folder, mains),
  ]
  return { config, prompts, base, playbooks, overlays, gatesByFile, warnings, paths }
})

/** Raises the warnings of a configuration, and gives it. */
export const warnOfProject = (project: Project["Service"]): Effect.Effect<Project["Service"]> =>
  Effect.as(Effect.forEach(project.warnings, warn), project)

const stampOf = (options: ProjectOptions): string =>
  Object.values(findFiles(options).files)
    .flat()
    .map((path) => {
      const stats = statSync(path, { throwIfNoEntry: false })
      return `${path} ${stats?.mtimeMs} ${stats?.size}`
    })
    .join("\n")

/** Fails if gates would go because their file has, as when a worktree is removed. */
const refuseLoss = (before: Project["Service"], after: Project["Service"]): Effect.Effect<void, InputError> => {
  const [file] =
    [...before.gatesByFile].find(
      ([name, gates]) => Object.values(gates).flat().length > 0 && !after.gatesByFile.has(name),
    ) ?? []
  return file === undefined
    ? Effect.void
    : Effect.fail(inputError(resolve(before.paths.folder, file), "syntax", "it has gates, and can no longer be read."))
}

/**
 * For servers: reads the configuration, and gives an Effect that has the latest at each run. An edit that is wrong,
 * or the loss of a file with gates, draws a warning and leaves the last good settings in force.
 */
export const watchProject = Effect.fnUntraced(function* (options: ProjectOptions = {}) {
  let stamp = stampOf(options)
  let lastGood = yield* Effect.flatMap(loadProject(options), warnOfProject)
  let latest = Effect.succeed(lastGood)
  const current: Effect.Effect<Project["Service"]> = Effect.gen(function* () {
    const found = stampOf(options)
    if (found !== stamp) {
      stamp = found
      latest = yield* loadProject(options).pipe(
        Effect.tap((project) => refuseLoss(lastGood, project)),
        Effect.match({
          onSuccess: (project) => {
            lastGood = project
            return project
          },
          onFailure: ({ message }) => ({ ...lastGood, warnings: [`${message} The old settings stay.`] }),
        }),
        Effect.flatMap(warnOfProject),
        Effect.uninterruptible,
        Effect.cached,
      )
    }
    return yield* latest
  })
  return current
})
