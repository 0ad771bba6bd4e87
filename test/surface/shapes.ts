/**
 * The record of what replies look like. Under each call, shapes.txt has a line for every object in its reply, with
 * the fields and their JSON types. A shape here is a Map from call to path to field to a Set of types.
 */
import { readFileSync } from "node:fs"
import { join } from "node:path"

export const shapesFile = join(import.meta.dir, "shapes.txt")

const typeOf = (value) => (value === null ? "null" : Array.isArray(value) ? "array" : typeof value)
const within = (map, key, empty) => map.get(key) ?? map.set(key, empty).get(key)
const add = (shapes, { call, path, field, type }) =>
  within(within(within(shapes, call, new Map()), path, new Map()), field, new Set()).add(type)

const fieldsOf = (shapes) =>
  [...shapes].flatMap(([call, paths]) =>
    [...paths].flatMap(([path, fields]) => [...fields].map(([field, types]) => ({ call, path, field, types }))),
  )

/** The shapes of `replies`, which are pairs of a call and its reply. An array's items are merged, as its field `[]`. */
export const shapesOf = (replies) => {
  const shapes = new Map()
  const visit = (call, path, field, value) => {
    add(shapes, { call, path, field, type: typeOf(value) })
    const inner = path === "" || field === "[]" ? path + field : `${path}.${field}`
    if (typeOf(value) === "array") for (const item of value) visit(call, inner, "[]", item)
    if (typeOf(value) === "object") for (const [key, item] of Object.entries(value)) visit(call, inner, key, item)
  }
  for (const [call, reply] of replies) visit(call, "", "reply", reply)
  return shapes
}

/** All that any of `several` holds. */
export const mergedShapes = (...several) => {
  const shapes = new Map()
  for (const { types, ...place } of several.flatMap(fieldsOf)) for (const type of types) add(shapes, { ...place, type })
  return shapes
}

/** The fields that are gone or have another type. One that was only ever null promises to be there, and no more. */
export const brokenShapes = (recorded, current) =>
  fieldsOf(recorded).flatMap(({ call, path, field, types }) => {
    const now = current.get(call)?.get(path)?.get(field)
    const place = `${call}: ${[path, field].filter(Boolean).join(".")}`
    if (now === undefined) return `${place} is gone`
    const isUnknown = types.size === 1 && types.has("null")
    const isKept = now.isSubsetOf(types) && [...types].every((type) => type === "null" || now.has(type))
    return isUnknown || isKept ? [] : `${place} was ${[...types].join("|")}, and is ${[...now].join("|")}`
  })

const sorted = (map) => [...map].sort(([a], [b]) => (a < b ? -1 : 1))

export const formatShapes = (shapes) =>
  sorted(shapes)
    .flatMap(([call, paths]) => [
      `${call}\n`,
      ...sorted(paths).map(([path, fields]) => {
        const listed = sorted(fields).map(([field, types]) => `${field}: ${[...types].sort().join("|")}`)
        return `  ${path}{ ${listed.join(", ")} }\n`
      }),
    ])
    .join("")

export const parseShapes = (text) => {
  const shapes = new Map()
  let call = ""
  for (const line of text.split(/\r?\n/).filter(Boolean)) {
    const [, path, fields] = /^ {2}(.*?)\{ (.*) \}$/.exec(line) ?? []
    if (fields === undefined) call = line
    for (const [, field, types] of fields?.matchAll(/(.+?): ([a-z|]+)(?:, |$)/g) ?? [])
      for (const type of types.split("|")) add(shapes, { call, path, field, type })
  }
  return shapes
}

export const recordedShapes = () => parseShapes(readFileSync(shapesFile, "utf8"))
