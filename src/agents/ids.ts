/** Ids made of words, which agents and people can say and remember. */
import * as Effect from "effect/Effect"
import type { Stored } from "../store/connection/database.ts"
import type { IdCase } from "./config/schema.ts"
import { invalid, type Refusal } from "./refusal.ts"

const adjectives = `able agile amber ample azure bold brave bright brisk calm candid civil clear clever cosy crisp
  daring deep deft eager early easy even fair fancy fast fine firm fleet fond frank fresh gentle glad golden grand
  green handy happy hardy honest humble jolly keen kind light lively loyal lucid lucky mellow merry mild modest neat
  nimble noble olive open patient plain polite proud quick quiet rapid ready rosy round royal rustic safe sharp
  silver sleek smart smooth snug solid spry steady still stout sunny swift tidy true vivid warm wise witty young`.split(
  /\s+/,
)

const nouns = `acorn alder aspen badger beech birch bison brook canyon cedar cliff cloud clover comet coral cove crane
  creek delta dove dune eagle elk elm falcon fern finch fjord fox gecko glade grove gull harbor hare hawk hazel heron
  ibis iris island ivy jay kite koala lake lark lemur lily lotus lynx maple marten meadow mesa moose moss moth newt
  oak orca otter owl panda pebble pine plover pond quail raven reed reef ridge river robin seal sparrow spruce stork
  swan tern thrush tiger trout tulip valley walrus willow wolf wren yak zebra`.split(/\s+/)

const pick = (words: ReadonlyArray<string>): string => words[Math.floor(Math.random() * words.length)] ?? ""
const capital = (word: string): string => word.charAt(0).toUpperCase() + word.slice(1)

const joiners: Record<IdCase, (words: ReadonlyArray<string>) => string> = {
  "kebab-case": (words) => words.join("-"),
  "snake-case": (words) => words.join("_"),
  "camel-case": (words) => words.map((word, index) => (index === 0 ? word : capital(word))).join(""),
  "pascal-case": (words) => words.map(capital).join(""),
  lowercase: (words) => words.join(""),
  uppercase: (words) => words.join("").toUpperCase(),
  "title-case": (words) => words.map(capital).join(" "),
}

/** An id that is not taken. Where the words are running out, a number follows them. */
export const freshId = Effect.fnUntraced(function* (
  count: number,
  style: IdCase,
  isTaken: (id: string) => Stored<boolean>,
) {
  for (let tries = 0; ; tries++) {
    const words = Array.from({ length: count }, (_, index) => pick(index === count - 1 ? nouns : adjectives))
    const suffix = tries < 4 ? [] : [String(Math.floor(Math.random() * 10 ** Math.min(9, tries - 1)))]
    const id = joiners[style]([...words, ...suffix])
    if (!(yield* isTaken(id))) return id
  }
})

/** Refuses an id that a caller chose, unless it is fit to be one. */
export const checkId = (field: string, id: string, longest = 64): Effect.Effect<void, Refusal> =>
  id.trim() === "" || id === "*" || Array.from(id).length > longest || /\p{Cc}/u.test(id)
    ? Effect.fail(invalid(field, `${field} must be 1 to ${longest} characters on one line, and not "*".`))
    : Effect.void
