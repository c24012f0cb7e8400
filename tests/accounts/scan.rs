//! A phone's camera: `zbarimg`, pointed at a file or at a picture of a terminal.

use std::{path::Path, process::Command};

use postern_harness::{Folder, run};

/// Pixels across a character cell, which is twice as tall.
const CELL: usize = 6;

/// The brightness of a terminal's own text and background.
#[derive(Clone, Copy)]
pub struct Theme(u8, u8);

pub const DARK: Theme = Theme(200, 20);
pub const LIGHT: Theme = Theme(20, 250);

pub fn file(path: &Path) -> String {
    let ran = run(
        Command::new("zbarimg")
            .args(["--quiet", "--raw", "--nodbus"])
            .arg(path),
        "",
    );
    assert_eq!(ran.code, 0, "{ran:?}");
    ran.stdout.trim_end().into()
}

/// Paints the lines that have blocks in them, with a border of the terminal's background.
pub fn screen(screen: &str, theme: Theme) -> String {
    let lines = screen.lines().filter(|line| line.contains(['█', '▀', '▄']));
    let cells: Vec<_> = lines.map(|line| halves(line, theme)).collect();
    let (width, height) = ((cells[0].len() + 4) * CELL, (cells.len() + 4) * 2 * CELL);
    let mut picture = format!("P5 {width} {height} 255\n").into_bytes();
    for (y, x) in (0..height).flat_map(|y| (0..width).map(move |x| (y / CELL, x / CELL))) {
        let cell = cells
            .get((y / 2).wrapping_sub(2))
            .and_then(|line| line.get(x.wrapping_sub(2)));
        picture.push(cell.map_or(theme.1, |halves| halves[y % 2]));
    }
    // A phone may not read light on dark, though zbarimg might.
    assert!(
        cells[0][0][0] > 200 && cells[2][4][0] < 50,
        "the code is not dark on light"
    );
    file(&Folder::new().write("screen.pgm", picture))
}

/// The brightness of the upper and lower half of each cell.
fn halves(mut line: &str, theme: Theme) -> Vec<[u8; 2]> {
    let (mut cells, mut colours) = (Vec::new(), theme);
    while let Some(glyph) = line.chars().next() {
        if let Some((codes, rest)) = line
            .strip_prefix("\x1b[")
            .and_then(|rest| rest.split_once('m'))
        {
            (colours, line) = (
                select(&codes.split(';').collect::<Vec<_>>(), colours, theme),
                rest,
            );
            continue;
        }
        let Theme(ink, paper) = colours;
        cells.push(["█▀", "█▄"].map(|inked| if inked.contains(glyph) { ink } else { paper }));
        line = &line[glyph.len_utf8()..];
    }
    cells
}

/// Applies "select graphic rendition" codes, as far as the greys of the colour cube.
fn select(codes: &[&str], now: Theme, theme: Theme) -> Theme {
    let level = |index: &str| (index.parse::<u8>().unwrap() - 16) / 43 * 51;
    match codes {
        [] => now,
        ["0", rest @ ..] => select(rest, theme, theme),
        ["38", "5", index, rest @ ..] => select(rest, Theme(level(index), now.1), theme),
        ["48", "5", index, rest @ ..] => select(rest, Theme(now.0, level(index)), theme),
        other => panic!("unknown codes {other:?}"),
    }
}
