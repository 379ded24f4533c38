const [LEAST_SCALE, MOST_SCALE] = [0.05, 3];
/** A press that moves further than this is a drag, and not a click. */
const DRAG_PIXELS = 4;

/** The least at which the smallest label is still 10 pixels. */
export const LEGIBLE_SCALE = 0.92;

/** Pans and zooms a drawing inside its frame. Until the user does either, it stays legible, and scrolls if it must. */
export class Viewport {
  private _size = { width: 1, height: 1 };
  private _view = { x: 0, y: 0, scale: 1 };
  private _isMoved = false;
  private _leastScale = LEGIBLE_SCALE;
  private _maxHeight = 480;
  private readonly _observer = new ResizeObserver(() => requestAnimationFrame(() => this._place()));

  constructor(
    private readonly _scroller: HTMLElement,
    private readonly _frame: SVGSVGElement,
    private readonly _drawing: SVGGElement,
  ) {
    this._observer.observe(_scroller);
    _frame.addEventListener("pointerdown", (event) => this._drag(event));
    // A plain wheel must go on scrolling the notebook. A pinch arrives as a wheel with Ctrl.
    _frame.addEventListener(
      "wheel",
      (event) => {
        if (!event.ctrlKey && !event.metaKey) return;
        event.preventDefault();
        const box = _frame.getBoundingClientRect();
        this.zoom(
          Math.exp(-Math.max(-60, Math.min(event.deltaY, 60)) / 200),
          event.clientX - box.left,
          event.clientY - box.top,
        );
      },
      { passive: false },
    );
  }

  resize(width: number, height: number, maxHeight: number): void {
    if (width === this._size.width && height === this._size.height && maxHeight === this._maxHeight) return;
    this._size = { width, height };
    this._maxHeight = maxHeight;
    this._place();
  }

  /** Shows the whole drawing, however small that makes it. */
  fit(): void {
    this.reset(0);
  }

  /** Forgets what the user has done. */
  reset(leastScale = LEGIBLE_SCALE): void {
    [this._leastScale, this._isMoved] = [leastScale, false];
    this._place();
  }

  zoom(
    factor: number,
    aroundX = Math.min(this._frame.clientWidth, this._size.width * this._view.scale) / 2,
    aroundY = this._frame.clientHeight / 2,
  ): void {
    const { x, y, scale } = this._view;
    const ratio = Math.min(Math.max(scale * factor, LEAST_SCALE), MOST_SCALE) / scale;
    this._show(aroundX - (aroundX - x) * ratio, aroundY - (aroundY - y) * ratio, scale * ratio);
  }

  /** Pans just far enough to show an element. */
  reveal(element: Element): void {
    const [inner, outer] = [element.getBoundingClientRect(), this._frame.getBoundingClientRect()];
    const dx = Math.max(outer.left - inner.left, 0) + Math.min(outer.right - inner.right, 0);
    const dy = Math.max(outer.top - inner.top, 0) + Math.min(outer.bottom - inner.bottom, 0);
    if (dx || dy) this._show(this._view.x + dx, this._view.y + dy, this._view.scale);
  }

  dispose(): void {
    this._observer.disconnect();
  }

  private _place(): void {
    const { width, height } = this._size;
    const room = this._scroller.clientWidth || width;
    const scale = Math.max(Math.min(1, room / width, this._maxHeight / height), this._leastScale);
    this._scroller.style.maxHeight = `${this._maxHeight + 1}px`;
    this._frame.style.height = `${Math.max(Math.ceil(height * scale), 54)}px`;
    this._frame.style.minWidth = `${Math.floor(width * scale)}px`;
    if (this._isMoved) return;
    this._show(0, 0, scale);
    this._isMoved = false;
  }

  private _show(x: number, y: number, scale: number): void {
    this._view = { x, y, scale };
    this._isMoved = true;
    this._drawing.setAttribute(
      "transform",
      `translate(${x.toFixed(1)} ${y.toFixed(1)}) scale(${scale.toFixed(4)})`,
    );
  }

  private _drag(down: PointerEvent): void {
    if (down.button !== 0) return;
    const start = this._view;
    const done = new AbortController();
    const move = (event: PointerEvent): void => {
      const [dx, dy] = [event.clientX - down.clientX, event.clientY - down.clientY];
      if (!this._frame.hasPointerCapture(down.pointerId) && Math.hypot(dx, dy) < DRAG_PIXELS) return;
      // With the pointer captured, the click that ends the drag goes to the frame and selects no node.
      this._frame.setPointerCapture(down.pointerId);
      this._show(start.x + dx, start.y + dy, start.scale);
    };
    document.addEventListener("pointermove", move, { signal: done.signal });
    for (const type of ["pointerup", "pointercancel"])
      document.addEventListener(type, () => done.abort(), { signal: done.signal });
  }
}
