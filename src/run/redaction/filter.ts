import type { Form } from "./forms.ts";

const GRAM = 4;
/** An entry of the table has one bit for each offset in a stride. */
const LONGEST_STRIDE = 8;
const MIX = 0x9e3779b1 | 0;
const OTHER_MIX = 0x85ebca6b | 0;

/**
 * Skips text in which no form can start. Every form is at least `window` bytes long, so reading four bytes
 * once in each stride is sure to land inside the first `window` bytes of any match.
 */
export class Filter {
  private readonly window: number;
  private readonly stride: number;
  private readonly shift: number;
  /** By the hash of four bytes: the offsets at which forms have them. */
  private readonly offsets: Uint8Array;
  /** By the hash of both ends of a window: whether a form begins so. */
  private readonly openings: Uint8Array;

  constructor(forms: readonly Form[]) {
    this.window = forms.reduce((least, { text }) => Math.min(least, text.length), LONGEST_STRIDE + GRAM - 1);
    this.stride = this.window - GRAM + 1;
    // Sparse enough that few samples hit by chance, small enough to stay in the processor's cache.
    const bits = Math.min(22, Math.max(12, Math.ceil(Math.log2(forms.length * this.stride + 1)) + 7));
    this.shift = 32 - bits;
    this.offsets = new Uint8Array(2 ** bits);
    this.openings = new Uint8Array(2 ** bits);
    const windows = Buffer.from(forms.map(({ text }) => text.slice(0, this.window)).join(""), "latin1");
    const view = new DataView(windows.buffer, windows.byteOffset, windows.length);
    for (let start = 0; start < windows.length; start += this.window) {
      this.openings[this.openingAt(view, start)] = 1;
      for (let offset = 0; offset < this.stride; offset++) {
        const slot = Math.imul(view.getInt32(start + offset, true), MIX) >>> this.shift;
        this.offsets[slot] = (this.offsets[slot] as number) | (1 << offset);
      }
    }
  }

  /** The first place from `from` on where a form may start. Places too near `to` to judge all count. */
  nextStart(view: DataView, from: number, to: number): number {
    const { offsets, shift, stride } = this;
    const last = to - this.window;
    let sample = from + stride - 1;
    for (; sample <= last; sample += stride) {
      let found = offsets[Math.imul(view.getInt32(sample, true), MIX) >>> shift] as number;
      while (found !== 0) {
        const offset = 31 - Math.clz32(found);
        if (this.openings[this.openingAt(view, sample - offset)] !== 0) return sample - offset;
        found ^= 1 << offset;
      }
    }
    return sample - stride + 1;
  }

  private openingAt(view: DataView, start: number): number {
    const head = Math.imul(view.getInt32(start, true), OTHER_MIX);
    return Math.imul(head ^ view.getInt32(start + this.window - GRAM, true), MIX) >>> this.shift;
  }
}
