//! Moving through the folders below a root without following any link.

use std::io;
use std::path::Path;

use crate::archive::{parts_of, split_name};
use crate::system::{self, FileId, Folder, Status};

/// One open folder. It moves by single steps, so going through a tree in order takes one or two for each folder,
/// however deep that lies.
#[derive(Clone)]
pub struct Cursor {
    root: Folder,
    folder: Folder,
    /// The folder's plain name below the root.
    name: Vec<u8>,
    /// The folders above it, from the root on. They are not held open, since a process may open only so many files.
    above: Vec<FileId>,
}

/// Why a folder cannot be reached.
pub struct Obstacle {
    /// The name that is in the way.
    pub name: Vec<u8>,
    pub is_link: bool,
    pub cause: io::Error,
}

impl Cursor {
    pub fn new(root: Folder) -> Self {
        Self { folder: root.clone(), root, name: Vec::new(), above: Vec::new() }
    }

    /// Opens the folder with this plain name.
    pub fn open(&mut self, name: &[u8]) -> Result<Folder, Obstacle> {
        self.go_to(name, None)
    }

    /// The same, but makes the folders that are missing, and tells `on_made` the name of each.
    pub fn open_or_make(&mut self, name: &[u8], on_made: &mut dyn FnMut(&[u8])) -> Result<Folder, Obstacle> {
        self.go_to(name, Some(on_made))
    }

    fn go_to(&mut self, name: &[u8], mut on_made: Option<OnMade>) -> Result<Folder, Obstacle> {
        let rest = loop {
            match name.strip_prefix(&self.name[..]) {
                Some(rest) if self.name.is_empty() || rest.first().is_none_or(|&byte| byte == b'/') => {
                    break rest;
                }
                _ => self.go_up(),
            }
        };
        for part in parts_of(rest) {
            let name = if self.name.is_empty() { part.to_vec() } else { [&self.name, part].join(&b'/') };
            let part = system::path_of(part);
            let mut opened = self.folder.open_folder(part, false);
            if let Some(on_made) = &mut on_made
                && opened.as_ref().is_err_and(|error| error.kind() == io::ErrorKind::NotFound)
            {
                opened = match self.folder.create_folder(part, false) {
                    Err(error) if error.kind() != io::ErrorKind::AlreadyExists => Err(error),
                    _ => self.folder.open_folder(part, false).inspect(|_| on_made(&name)),
                };
            }
            match opened.and_then(|opened| Ok((opened, Status::of(&self.folder)?.id))) {
                Ok((opened, parent)) => {
                    self.above.push(parent);
                    self.folder = opened;
                    self.name = name;
                }
                Err(cause) => {
                    let is_link =
                        self.folder.status(part, false).is_ok_and(|status| status.kind.is_symlink());
                    return Err(Obstacle { name, is_link, cause });
                }
            }
        }
        Ok(self.folder.clone())
    }

    /// Goes to the parent. If `..` leads elsewhere, because the folder has been moved, it goes back to the root.
    fn go_up(&mut self) {
        let expected = self.above.pop();
        match self.folder.open_folder(Path::new(".."), false) {
            Ok(parent) if Status::of(&parent).is_ok_and(|status| Some(status.id) == expected) => {
                self.folder = parent;
                self.name.truncate(split_name(&self.name).0.len());
            }
            _ => *self = Self::new(self.root.clone()),
        }
    }
}

type OnMade<'a> = &'a mut dyn FnMut(&[u8]);
